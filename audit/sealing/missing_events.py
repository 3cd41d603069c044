"""Record events that went missing before they were sealed, and the acceptance of their loss."""

import json
from typing import Any
from uuid import UUID

from django.db import transaction

from audit.chain import hashes, signing
from audit.chain.verification import ACCEPTED, MISSING, MissingEvent
from audit.log import SYSTEM, Actor, Entry, record, record_one
from audit.models.partitions import unguarded
from audit.sealing.queue import Loss

# A search for these finds the stand-in, and so does the erasure of its user.
_COPIED = ("agent", "user", "task_type", "trace_id", "tool")
_REMOVE_EVENT = "DELETE FROM audit_event WHERE id = %s RETURNING to_json(audit_event)::text"
_REMOVE_PAYLOAD = "DELETE FROM audit_payload WHERE event_id = %s RETURNING body"


def replace(loss: Loss) -> int:
    """Write the event that stands in for a loss, and return its id. The sealer calls this.

    What is left of the lost event moves into the stand-in. Sealed as it is, it would break the
    chain for good.
    """
    detail: dict[str, Any] = {
        "event": loss.event_id,
        "written_at": hashes.stamp(loss.time),
        "reason": loss.reason,
    }
    columns: dict[str, Any] = {}
    with unguarded() as cursor:
        cursor.execute(_REMOVE_EVENT, [loss.event_id])
        # A payload without its event stays put: sealed under no user, it could never be erased.
        if row := cursor.fetchone():
            found = json.loads(row[0])
            cursor.execute(_REMOVE_PAYLOAD, [loss.event_id])
            bodies = [body for (body,) in cursor.fetchall()]
            detail |= {"found_event": found, "found_payload": "\n".join(bodies) or None}
            columns = {name: found[name] for name in _COPIED}
            columns |= {name: found[name] and UUID(found[name]) for name in ("task", "call")}
    return record_one(Entry(MISSING, SYSTEM, detail, **columns))


def accept(missing: list[MissingEvent], reason: str, *, actor: Actor) -> None:
    """Record the operator's word that these losses have been looked into.

    It is signed, because anybody who can write to the database can append an event.
    """
    acceptance = signing.statement("acceptance", leaf=missing[-1].leaf)
    detail = {"reason": reason, "events": len(missing), "acceptance": acceptance}
    with transaction.atomic():
        record(Entry(ACCEPTED, actor, detail))
