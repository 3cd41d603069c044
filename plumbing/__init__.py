"""Provide general mechanisms that know nothing of tools, policies or calls."""
