"""Define the signed hash chain over the log, and verify any copy of it."""
