"""The chain in the database, as the lines of an export, and whether it holds."""

import heapq
from collections.abc import Collection, Generator, Iterator
from contextlib import closing, contextmanager
from typing import Any

from django.db import connection, transaction

from audit.models import Checkpoint
from audit.proof import chain, sealing
from audit.proof.sealing import SEALED_COLUMNS
from audit.proof.verifying import Broken, Head, verify
from plumbing.sql import fetch

_RECORDS = f"""
    SELECT seal.number, seal.leaf, payload.salt, payload.body,
        {", ".join(f'event."{name}"' for name in SEALED_COLUMNS)}
    FROM audit_seal AS seal
    LEFT JOIN audit_event AS event ON event.id = seal.event_id
    LEFT JOIN audit_payload AS payload ON payload.event_id = seal.event_id
    ORDER BY seal.number
"""
_STRAY = """
    SELECT min(id) FROM audit_event AS event
    WHERE NOT EXISTS (SELECT FROM audit_seal WHERE event_id = event.id)
    AND NOT EXISTS (SELECT FROM audit_unsealed WHERE event_id = event.id)
"""


@contextmanager
def snapshot() -> Iterator[None]:
    """The sealer goes on meanwhile, and must not seem to have changed anything."""
    with transaction.atomic(durable=True):
        with connection.cursor() as cursor:
            cursor.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY")
        yield


def lines() -> Generator[dict[str, Any], None, None]:
    """In constant memory. Call this inside a `snapshot`."""
    stored = Checkpoint.objects.order_by("number").values().iterator()
    checkpoints = ({"type": "checkpoint", **checkpoint} for checkpoint in stored)
    yield chain.HEADER
    yield from heapq.merge(_records(), checkpoints, key=lambda line: line["number"])
    yield sealing.statement("end", sealing.latest_head())


def verify_database(keys: Collection[str], known: Head | None) -> Head:
    with snapshot():
        with closing(lines()) as stored:
            head = verify(stored, keys, known)
        if (stray := fetch(_STRAY)[0][0]) is not None:
            raise Broken(f"Event {stray} has been inserted: it is in no record.")
    return head


def _records() -> Iterator[dict[str, Any]]:
    with connection.chunked_cursor() as cursor:
        cursor.execute(_RECORDS)
        while rows := cursor.fetchmany(200):
            for number, leaf, salt, body, *values in rows:
                event = dict(zip(SEALED_COLUMNS, values, strict=True))
                yield {
                    "type": "record",
                    "number": number,
                    "event": None if event["id"] is None else sealing.as_sealed(event),
                    "leaf": bytes(leaf).hex(),
                    "salt": salt and bytes(salt).hex(),
                    "payload": body,
                }
