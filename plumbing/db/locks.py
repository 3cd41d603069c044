"""Take named PostgreSQL locks, for things that have no row to lock."""

from collections.abc import Iterator
from contextlib import contextmanager

from django.db import connection

from plumbing.db.sql import execute, fetch


def lock(name: str) -> None:
    """Wait for the lock, and hold it until the current transaction ends."""
    if not connection.in_atomic_block:
        raise RuntimeError("A lock lasts as long as its transaction, so it needs one.")
    execute("SELECT pg_advisory_xact_lock(hashtextextended(%s, 0))", [name])


@contextmanager
def session_lock(name: str, *, wait: bool = False) -> Iterator[bool]:
    """Take a lock that spans transactions, and yield whether we have it.

    It ends with the connection.
    """
    take = "pg_advisory_lock" if wait else "pg_try_advisory_lock"
    is_ours = fetch(f"SELECT {take}(hashtextextended(%s, 0))", [name])[0][0] is not False
    try:
        yield is_ours
    finally:
        if is_ours:
            execute("SELECT pg_advisory_unlock(hashtextextended(%s, 0))", [name])
