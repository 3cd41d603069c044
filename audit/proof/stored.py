"""The chain in the database, as the lines of an export, and whether it holds."""

import heapq
import json
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from django.db import DataError, connection, transaction

from audit import rows
from audit.models import Checkpoint, Event, Notice, Seal
from audit.proof import chain, sealing, trust
from audit.proof.verifying import Broken, Head, verify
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


def lines(*, ended: bool = True) -> Iterator[dict[str, Any]]:
    """In constant memory. Call this inside a `snapshot`."""
    yield chain.HEADER
    yield from (notice.statement for notice in Notice.objects.all())
    yield from heapq.merge(_records(), _checkpoints(), key=lambda line: line["number"])
    if ended:
        head = sealing.latest_head()
        yield trust.statement("end", number=head.number, head=head.hash)


def verify_database(keys: Collection[str], known: Head | None) -> Head:
    with snapshot():
        return verify_stored(lines(), keys, known)


def verify_stored(stored: Iterable[Any], keys: Collection[str], known: Head | None) -> Head:
    """For the `lines` of the present snapshot."""
    try:
        head = verify(stored, keys, known)
    except DataError as error:
        raise Broken(f"The log holds a value that cannot be read: {error}") from None
    with connection.cursor() as cursor:
        cursor.execute(_STRAY)
        if (stray := cursor.fetchone()[0]) is not None:
            raise Broken(f"Event {stray} has been inserted: it is in no record.")
    return head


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


def _records() -> Iterator[dict[str, Any]]:
    last = -(2**63)
    while some := sealed_after(last):
        last = some[-1][0].number
        for seal, event in some:
            payload = event.content if event else None
            kept = None if payload and payload.erasure else payload
            yield {
                "type": "record",
                "number": seal.number,
                "part": seal.part,
                "leaf": bytes(seal.leaf).hex(),
                "event": event and sealing.as_sealed(event),
                "salt": kept and bytes(kept.salt).hex(),
                "payload": kept and kept.body,
                "erasure": json.loads(payload.erasure) if payload and payload.erasure else None,
            }


def _checkpoints() -> Iterator[dict[str, Any]]:
    remaining = everything = Checkpoint.objects.order_by("number").values()
    while some := list(remaining[:_AT_ONCE]):
        yield from ({"type": "checkpoint", **checkpoint} for checkpoint in some)
        remaining = everything.filter(number__gt=some[-1]["number"])
