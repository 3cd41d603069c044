"""Put a stored event in the shape that the chain and its exports give it."""

import json
from typing import Any

from audit.chain import hashes
from audit.models import Event, Seal

# The chain covers these columns. They are part of the export format, so a new one is not added.
_SEALED_COLUMNS = (
    *("id", "retention", "kind", "actor", "agent", "user", "task_type", "trace_id", "tool"),
    *("operation", "risk", "code", "policy_version"),
)


def as_sealed(event: Event) -> dict[str, Any]:
    return {name: getattr(event, name) for name in _SEALED_COLUMNS} | {
        "time": hashes.stamp(event.time),
        "task": event.task and str(event.task),
        "call": event.call and str(event.call),
        "digest": bytes(event.digest).hex(),
    }


def as_line(seal: Seal, event: Event | None) -> dict[str, Any]:
    return {
        "type": "record",
        "number": seal.number,
        "part": seal.part,
        "leaf": bytes(seal.leaf).hex(),
        "event": event and as_sealed(event),
        **payload_fields(event),
    }


def payload_fields(event: Event | None) -> dict[str, Any]:
    payload = event.content if event else None
    # Searches read a body even beside an erasure, so it must be judged too.
    kept = payload if payload and (payload.body or not payload.erasure) else None
    return {
        "salt": kept and bytes(kept.salt).hex(),
        "payload": kept and kept.body,
        "erasure": json.loads(payload.erasure) if payload and payload.erasure else None,
    }
