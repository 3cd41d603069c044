"""Manage who may come in: people, keys and tokens, and signing in."""
