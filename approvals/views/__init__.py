"""Serve the reviewers' pages."""
