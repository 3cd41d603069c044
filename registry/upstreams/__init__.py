"""Provide what connecting to an upstream needs: credentials, OAuth tokens and pinned tools."""
