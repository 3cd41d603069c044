"""Named PostgreSQL locks, for things that have no row to lock."""

from django.db import connection

from plumbing.sql import execute


def lock(name: str) -> None:
    """Wait for the lock, and hold it until the current transaction ends."""
    if not connection.in_atomic_block:
        raise RuntimeError("A lock lasts as long as its transaction, so it needs one.")
    execute("SELECT pg_advisory_xact_lock(hashtextextended(%s, 0))", [name])
