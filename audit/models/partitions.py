"""Manage the log's partitions: one for each retention class and week.

Writers never wait for one to be made. Until it is, its events go to a default partition.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, date, datetime, time, timedelta
from typing import NamedTuple

from django.db import OperationalError, connection, transaction
from django.db.backends.utils import CursorWrapper
from django.utils import timezone
from psycopg.errors import LockNotAvailable

from audit.models import Retention
from plumbing.db.locks import lock

TABLES = ("audit_event", "audit_payload")
WEEK = timedelta(weeks=1)
_WEEKS_AHEAD = 2


class Busy(Exception):
    """Somebody is reading the log. Try again later."""


class Partition(NamedTuple):
    retention: str
    monday: date

    @classmethod
    def at(cls, retention: str, when: datetime) -> "Partition":
        return cls(retention, monday_of(when))

    @classmethod
    def parse(cls, name: str) -> "Partition":
        retention, _, monday = name.partition("-")
        return cls(retention, date.fromisoformat(monday))

    def __str__(self) -> str:
        return f"{self.retention}-{self.monday}"

    @property
    def start(self) -> datetime:
        return datetime.combine(self.monday, time(), UTC)

    @property
    def end(self) -> datetime:
        return self.start + WEEK

    def table(self, parent: str) -> str:
        return f"{parent}_{Retention(self.retention)}_{self.monday:%Y%m%d}"


def existing() -> list[Partition]:
    """Return the partitions that exist, oldest first."""
    with connection.cursor() as cursor:
        cursor.execute(
            "SELECT relname FROM pg_class WHERE pg_table_is_visible(oid) AND relkind = 'r' "
            "AND relname ~ '^audit_event_[a-z]+_[0-9]{8}$'"
        )
        names = [row[0].split("_")[2:] for row in cursor.fetchall()]
    parts = (Partition(retention, date.fromisoformat(day)) for retention, day in names)
    return sorted(parts, key=lambda part: part.monday)


def create_upcoming() -> None:
    """Make the partitions of the coming weeks, and of any week that is in a default one."""
    now, wanted = timezone.now(), set()
    with connection.cursor() as cursor:
        for retention in Retention.values:
            cursor.execute(
                "SELECT DISTINCT date_trunc('week', time, 'UTC') "
                f"FROM audit_event_{retention}_default"
            )
            times = [row[0] for row in cursor.fetchall()]
            times += [now + WEEK * ahead for ahead in range(_WEEKS_AHEAD + 1)]
            wanted |= {Partition.at(retention, when) for when in times}
    with suppress(Busy):
        for part in sorted(wanted - set(existing())):
            create(part)


def create(part: Partition) -> None:
    with altering() as cursor:
        if part in existing():
            return
        for parent in TABLES:
            table, of_class = part.table(parent), f"{parent}_{part.retention}"
            cursor.execute(f"LOCK TABLE {of_class}_default")
            cursor.execute(f"CREATE TABLE {table} (LIKE {parent} INCLUDING DEFAULTS)")
            cursor.execute(
                f"WITH moved AS (DELETE FROM {of_class}_default WHERE time >= %s AND time < %s "
                f"RETURNING *) INSERT INTO {table} SELECT * FROM moved",
                [part.start, part.end],
            )
            cursor.execute(
                f"ALTER TABLE {of_class} ATTACH PARTITION {table} FOR VALUES FROM (%s) TO (%s)",
                [part.start.isoformat(), part.end.isoformat()],
            )
            cursor.execute(
                f"CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON {table} "
                "FOR EACH STATEMENT EXECUTE FUNCTION refuse_change()"
            )


@contextmanager
def altering() -> Iterator[CursorWrapper]:
    """Open a transaction that may change partitions.

    It hardly waits for locks, as calls queue behind it.
    """
    try:
        with unguarded() as cursor:
            lock("partitions")
            cursor.execute("SET LOCAL lock_timeout = '200ms'")
            yield cursor
    except OperationalError as error:
        if isinstance(error.__cause__, LockNotAvailable):
            raise Busy from None
        raise


@contextmanager
def unguarded() -> Iterator[CursorWrapper]:
    """Open a transaction that the append-only triggers let through.

    Verification still sees its changes.
    """
    with transaction.atomic(), connection.cursor() as cursor:
        cursor.execute("SET LOCAL callwarden.unguarded = on")
        yield cursor


def monday_of(time: datetime) -> date:
    day = time.astimezone(UTC).date()
    return day - timedelta(days=day.weekday())
