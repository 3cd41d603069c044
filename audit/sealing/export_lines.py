"""Read the chain from the database as the lines of an export."""

import heapq
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from django.db import connection, transaction

from audit.chain import hashes, signing
from audit.chain.records import as_line
from audit.models import Checkpoint, Event, Notice, Seal, queries
from audit.models.partitions import TABLES, Partition
from audit.sealing import sealer
from plumbing.db import patience

_AT_ONCE = 500
# This takes some events, each with its record's number.
OnEvents = Callable[[list[tuple[int, Event]]], None]


@contextmanager
def snapshot() -> Iterator[None]:
    """Read the log as of one moment, so that new seals do not look like tampering."""
    with patience.of(patience.LONG), transaction.atomic(durable=True):
        with connection.cursor() as cursor:
            cursor.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY")
            # A dropped partition vanishes even from an earlier snapshot.
            cursor.execute(f"LOCK TABLE {', '.join(TABLES)} IN ACCESS SHARE MODE")
        yield


def lines(*, ended: bool = True, on_events: OnEvents = lambda _: None) -> Iterator[dict[str, Any]]:
    """Yield the log in constant memory. Call this inside a `snapshot`."""
    yield hashes.HEADER
    yield from (notice.statement for notice in Notice.objects.all())
    yield from heapq.merge(_records(on_events), _checkpoints(), key=lambda line: line["number"])
    if ended:
        head = sealer.latest_head()
        yield signing.statement("end", number=head.number, head=head.hash)


def sealed_after(number: int) -> list[tuple[Seal, Event | None]]:
    """Return the next few records. An event that has been archived or removed is None."""
    seals = list(Seal.objects.filter(number__gt=number).order_by("number")[:_AT_ONCE])
    parts = list(filter(None, map(_part, {seal.part for seal in seals})))
    events = []
    if parts:
        earliest, latest = min(part.start for part in parts), max(part.end for part in parts)
        events = queries.read([seal.event_id for seal in seals], earliest, latest)
    by_id = {event.id: event for event in events}
    return [(seal, by_id.get(seal.event_id)) for seal in seals]


def _part(name: str) -> Partition | None:
    try:
        return part if (part := Partition.parse(name)).end else None
    except (ValueError, OverflowError):
        return None


def _records(on_events: OnEvents) -> Iterator[dict[str, Any]]:
    last = queries.FIRST_ID
    while some := sealed_after(last):
        last = some[-1][0].number
        yield from (as_line(seal, event) for seal, event in some)
        on_events([(seal.number, event) for seal, event in some if event])


def _checkpoints() -> Iterator[dict[str, Any]]:
    remaining = everything = Checkpoint.objects.order_by("number").values()
    while some := list(remaining[:_AT_ONCE]):
        yield from ({"type": "checkpoint", **checkpoint} for checkpoint in some)
        remaining = everything.filter(number__gt=some[-1]["number"])
