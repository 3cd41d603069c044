"""Let a reviewer approve further calls like one that they saw, within bounds."""
