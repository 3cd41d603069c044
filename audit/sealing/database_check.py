"""Verify the log in the database: its chain, the sealer's queue and the two indexes."""

from collections.abc import Collection, Iterable
from typing import Any

from django.db import DataError, connection

from audit.calls.index_check import CallIndexCheck
from audit.chain.verification import ChainError, EventsMissing, Head, VerificationReport, examine
from audit.models import Event
from audit.sealing import export_lines, queue
from audit.search.index_check import IndexCheck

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


def verify_database(keys: Collection[str], known: Head | None) -> Head:
    return examine_database(keys, known).require_sound()


def examine_database(keys: Collection[str], known: Head | None) -> VerificationReport:
    """Check the chain, and the queue and the indexes through which it is read."""
    with export_lines.snapshot():
        blocks, calls = IndexCheck(), CallIndexCheck()

        def take(records: list[tuple[int, Event]]) -> None:
            blocks.take([event for _, event in records])
            calls.take(records)

        findings = examine_stored(export_lines.lines(on_events=take), keys, known)
        fault = _queue_fault(keys) or blocks.fault or calls.fault(findings.head.number)
        return findings._replace(fault=fault)


def examine_stored(
    stored: Iterable[Any], keys: Collection[str], known: Head | None
) -> VerificationReport:
    """Check the `lines` of the present snapshot, and that the tables hold nothing else."""
    try:
        findings = examine(stored, keys, known)
    except DataError as error:
        raise ChainError(f"The log holds a value that cannot be read: {error}") from None
    with connection.cursor() as cursor:
        cursor.execute(_STRAY)
        if (stray := cursor.fetchone()[0]) is not None:
            raise ChainError(f"Event {stray} has been inserted: it is in no record.")
    return findings


def _queue_fault(keys: Collection[str]) -> ChainError | None:
    ids = [loss.event_id for loss in queue.losses(keys)]
    return EventsMissing(len(ids), f"Event {ids[0]} is still queued.") if ids else None
