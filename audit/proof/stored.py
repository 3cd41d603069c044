"""The chain in the database, as the lines of an export, and whether it holds."""

import heapq
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from django.db import DataError, connection, transaction

from audit import rows
from audit.models import Checkpoint, Event, Notice, Seal
from audit.proof import chain, queue, sealing, trust
from audit.proof.records import as_line
from audit.proof.verifying import Broken, EventsMissing, Findings, Head, examine
from audit.search.checking import IndexCheck
from audit.storage.partitions import TABLES, Part

_AT_ONCE = 500
_STRAY = """
    SELECT min(id) FROM (
        SELECT id FROM audit_event AS event
        WHERE NOT EXISTS (
            SELECT FROM audit_seal WHERE event_id = event.id
            AND part = retention
                || to_char(date_trunc('week', time AT TIME ZONE 'UTC'), '-YYYY-MM-DD')
        )
        AND NOT EXISTS (SELECT FROM audit_unsealed WHERE event_id = event.id)
        UNION ALL SELECT id FROM audit_event GROUP BY id HAVING count(*) > 1
        UNION ALL SELECT event_id FROM audit_payload GROUP BY event_id HAVING count(*) > 1
    ) AS strays
"""


@contextmanager
def snapshot() -> Iterator[None]:
    """The sealer goes on meanwhile, and must not seem to have changed anything."""
    with transaction.atomic(durable=True):
        with connection.cursor() as cursor:
            cursor.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY")
            cursor.execute("SET LOCAL enable_seqscan = on")
            # A dropped partition vanishes even from an earlier snapshot.
            cursor.execute(f"LOCK TABLE {', '.join(TABLES)} IN ACCESS SHARE MODE")
        yield


def lines(
    *, ended: bool = True, on_events: Callable[[list[Event]], None] = lambda _: None
) -> Iterator[dict[str, Any]]:
    """Yield the log in constant memory. Call this inside a `snapshot`."""
    yield chain.HEADER
    yield from (notice.statement for notice in Notice.objects.all())
    yield from heapq.merge(_records(on_events), _checkpoints(), key=lambda line: line["number"])
    if ended:
        head = sealing.latest_head()
        yield trust.statement("end", number=head.number, head=head.hash)


def verify_database(keys: Collection[str], known: Head | None) -> Head:
    return examine_database(keys, known).require_sound()


def examine_database(keys: Collection[str], known: Head | None) -> Findings:
    """Check the chain, and the queue and the search index through which it is read."""
    with snapshot():
        index = IndexCheck()
        findings = examine_stored(lines(on_events=index.take), keys, known)
        return findings._replace(fault=_queue_fault(keys) or index.fault)


def examine_stored(stored: Iterable[Any], keys: Collection[str], known: Head | None) -> Findings:
    """Check the `lines` of the present snapshot, and that the tables hold nothing else."""
    try:
        findings = examine(stored, keys, known)
    except DataError as error:
        raise Broken(f"The log holds a value that cannot be read: {error}") from None
    with connection.cursor() as cursor:
        cursor.execute(_STRAY)
        if (stray := cursor.fetchone()[0]) is not None:
            raise Broken(f"Event {stray} has been inserted: it is in no record.")
    return findings


def _queue_fault(keys: Collection[str]) -> Broken | None:
    ids = [loss.event_id for loss in queue.losses(keys)]
    return EventsMissing(len(ids), f"Event {ids[0]} is still queued.") if ids else None


def sealed_after(number: int) -> list[tuple[Seal, Event | None]]:
    """The next few records. An event that has been archived or removed is None."""
    seals = list(Seal.objects.filter(number__gt=number).order_by("number")[:_AT_ONCE])
    parts = list(filter(None, map(_part, {seal.part for seal in seals})))
    events = []
    if parts:
        earliest, latest = min(part.start for part in parts), max(part.end for part in parts)
        events = rows.read([seal.event_id for seal in seals], earliest, latest)
    by_id = {event.id: event for event in events}
    return [(seal, by_id.get(seal.event_id)) for seal in seals]


def _part(name: str) -> Part | None:
    try:
        return part if (part := Part.parse(name)).end else None
    except (ValueError, OverflowError):
        return None


def _records(on_events: Callable[[list[Event]], None]) -> Iterator[dict[str, Any]]:
    last = rows.FIRST_ID
    while some := sealed_after(last):
        last = some[-1][0].number
        yield from (as_line(seal, event) for seal, event in some)
        on_events([event for _, event in some if event])


def _checkpoints() -> Iterator[dict[str, Any]]:
    remaining = everything = Checkpoint.objects.order_by("number").values()
    while some := list(remaining[:_AT_ONCE]):
        yield from ({"type": "checkpoint", **checkpoint} for checkpoint in some)
        remaining = everything.filter(number__gt=some[-1]["number"])
