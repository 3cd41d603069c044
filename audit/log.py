"""Writing to the log."""

import hashlib
import os
from dataclasses import dataclass, field, fields
from datetime import datetime
from typing import Any, NewType
from uuid import UUID

from django.db import connection
from django.utils import timezone

from audit.models import Retention
from plumbing import jsontext
from plumbing.sql import execute
from plumbing.text import storable

Actor = NewType("Actor", str)
SYSTEM = Actor("system")


def agent_actor(name: str) -> Actor:
    return Actor(f"agent:{name}")


def person_actor(username: str) -> Actor:
    return Actor(f"person:{username}")


def operator_actor(login: str) -> Actor:
    """Whoever runs the command line."""
    return Actor(f"operator:{login}")


@dataclass(frozen=True)
class Entry:
    """An event that is about to be written. `detail` becomes its payload."""

    kind: str
    actor: Actor
    detail: dict[str, Any] = field(default_factory=dict)
    agent: str = ""
    user: str = ""
    task: UUID | None = None
    task_type: str = ""
    trace_id: str = ""
    call: UUID | None = None
    tool: str = ""
    operation: str = ""
    risk: str = ""
    code: str = ""
    policy_version: int | None = None


_GIVEN = [column.name for column in fields(Entry) if column.name != "detail"]
_COLUMNS = [*_GIVEN, "time", "retention", "digest"]
_INSERT = f"""
    WITH event AS (
        INSERT INTO audit_event ({", ".join(f'"{name}"' for name in _COLUMNS)})
        VALUES ({", ".join(f"%({name})s" for name in _COLUMNS)})
        RETURNING id, time, retention
    ), queued AS (
        INSERT INTO audit_unsealed SELECT id FROM event
    )
    INSERT INTO audit_payload (event_id, time, retention, salt, body)
    SELECT id, time, retention, %(salt)s, %(body)s FROM event
"""


def record(*entries: Entry) -> None:
    """Append entries, in the transaction that makes the change they describe."""
    if not connection.in_atomic_block:
        raise RuntimeError("An event must be recorded in the transaction of its change.")
    now = timezone.now()
    execute(_INSERT, *(_row(entry, now) for entry in entries))


def _row(entry: Entry, now: datetime) -> dict[str, Any]:
    columns = {name: getattr(entry, name) for name in _GIVEN}
    salt, body = os.urandom(16), jsontext.dumps(entry.detail)
    return {
        **{name: storable(v) if isinstance(v, str) else v for name, v in columns.items()},
        "time": now,
        "retention": (Retention.READ if entry.operation == "read" else Retention.WRITE).value,
        "digest": hashlib.sha256(salt + body.encode()).digest(),
        "salt": salt,
        "body": body,
    }
