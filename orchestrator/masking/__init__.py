"""Mask secrets in arguments, results and messages."""
