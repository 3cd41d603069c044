"""The processes of an installation, and how `up` runs them together."""
