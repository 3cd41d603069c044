"""This package defines the signed hash chain over the log, and verifies any copy of it."""
