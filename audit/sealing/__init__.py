"""Sealing the log into a signed hash chain, and checking it."""
