"""Take named PostgreSQL locks, for things that have no row to lock."""

from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress

from django.db import DEFAULT_DB_ALIAS, connection, connections

from plumbing.db.outages import DATABASE_DOWN
from plumbing.db.sql import execute

# With these, the server notices within a minute that the holder's machine has gone.
_HOLDING = """
    SELECT set_config('idle_in_transaction_session_timeout', %s, true),
        set_config('tcp_keepalives_idle', '30', true),
        set_config('tcp_keepalives_interval', '10', true),
        set_config('tcp_keepalives_count', '3', true)
"""


def lock(name: str) -> None:
    """Wait for the lock, and hold it until the current transaction ends."""
    if not connection.in_atomic_block:
        raise RuntimeError("A lock lasts as long as its transaction, so it needs one.")
    execute("SELECT pg_advisory_xact_lock(hashtextextended(%s, 0))", [name])


@contextmanager
def session_lock(name: str, *, wait: bool = False, lapses_s: int = 0) -> Iterator[bool]:
    """Take a lock that spans transactions, and yield whether we have it.

    A transaction on a second connection holds it, since a pooler keeps nothing else in one session.
    With `lapses_s`, a holder that has frozen loses it after that long.
    """
    take = "pg_advisory_xact_lock" if wait else "pg_try_advisory_xact_lock"
    with closing(connections.create_connection(DEFAULT_DB_ALIAS)) as holder:
        try:
            with holder.cursor() as cursor:
                # A repeatable read would keep its snapshot, and an index would wait for that.
                cursor.execute("BEGIN ISOLATION LEVEL READ COMMITTED")
                cursor.execute(_HOLDING, [f"{lapses_s}s"])
                cursor.execute(f"SELECT {take}(hashtextextended(%s, 0))", [name])
                is_ours = cursor.fetchone()[0] is not False
            yield is_ours
        finally:
            with suppress(*DATABASE_DOWN):
                holder.rollback()
