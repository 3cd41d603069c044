"""Seal the log in the database into the hash chain, export it, and check it."""
