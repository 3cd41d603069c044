"""Adapt Django's PostgreSQL backend, so that no wait is endless and no bad connection is kept."""
