"""Serve the console pages for governance staff and auditors."""
