"""Show the log as one row for each call, and search those rows."""
