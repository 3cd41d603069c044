"""Serve the log's explorer."""
