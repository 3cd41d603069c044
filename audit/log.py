"""Write events to the log."""

import hashlib
import logging
import os
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from datetime import datetime
from typing import Any, NewType
from uuid import UUID

from django.db import connection
from django.utils import timezone

from audit.models import Retention
from plumbing import jsontext
from plumbing.db.sql import execute, fetch
from plumbing.text import clip, storable

logger = logging.getLogger(__name__)

Actor = NewType("Actor", str)
SYSTEM = Actor("system")
MAX_PAYLOAD_CHARS = 16_000
_MAX_COLUMN_CHARS = 300
_CUT_VALUE_CHARS = 1000
# Of a write, these are kept whole whatever their size.
_ARGUMENTS = ("arguments", "before")


def agent_actor(name: str) -> Actor:
    return Actor(f"agent:{name}")


def person_actor(username: str) -> Actor:
    return Actor(f"person:{username}")


def operator_actor(login: str) -> Actor:
    """Return the actor for whoever runs the command line."""
    return Actor(f"operator:{login}")


@dataclass(frozen=True)
class Entry:
    """An entry is an event that is about to be written. `detail` becomes its payload."""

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
    # None stands for the time of writing.
    time: datetime | None = None


_GIVEN = [column.name for column in fields(Entry) if column.name not in ("detail", "time")]
_LOGGED = ("trace_id", "actor", "task", "call", "tool", "code")
_COLUMNS = [*_GIVEN, "time", "retention", "digest"]
_INSERT = f"""
    WITH event AS (
        INSERT INTO audit_event ({", ".join(f'"{name}"' for name in _COLUMNS)})
        VALUES ({", ".join(f"%({name})s" for name in _COLUMNS)})
        RETURNING id, time, retention
    ), queued AS (
        INSERT INTO audit_unsealed SELECT id, time FROM event
    )
    INSERT INTO audit_payload (event_id, time, retention, salt, body)
    SELECT id, time, retention, %(salt)s, %(body)s FROM event
"""


def record(*entries: Entry) -> None:
    """Append entries, in the transaction that makes the change they describe."""
    execute(_INSERT, *_rows(entries))


def record_one(entry: Entry) -> int:
    """Append an entry as `record` does, and wait for its id."""
    [row] = _rows([entry])
    return int(fetch(f"{_INSERT} RETURNING event_id", row)[0][0])


def _rows(entries: Sequence[Entry]) -> list[dict[str, Any]]:
    if not connection.in_atomic_block:
        raise RuntimeError("An event must be recorded in the transaction of its change.")
    for entry in entries if logger.isEnabledFor(logging.INFO) else ():
        facts = {name: value for name in _LOGGED if (value := getattr(entry, name))}
        logger.info(entry.kind, extra={"facts": facts})
    now = timezone.now()
    return [_row(entry, now) for entry in entries]


def _row(entry: Entry, now: datetime) -> dict[str, Any]:
    columns = {name: getattr(entry, name) for name in _GIVEN}
    salt, body = os.urandom(16), _capped(entry)
    return {
        **{name: _column(v) if isinstance(v, str) else v for name, v in columns.items()},
        "time": entry.time or now,
        "retention": (Retention.READ if entry.operation == "read" else Retention.WRITE).value,
        "digest": hashlib.sha256(salt + body.encode()).digest(),
        "salt": salt,
        "body": body,
    }


def _column(text: str) -> str:
    return clip(storable(text), _MAX_COLUMN_CHARS)


def _capped(entry: Entry) -> str:
    """Return the detail as JSON. Past the cap its largest values are cut, and `cut` names them."""
    body = jsontext.dumps(entry.detail)
    if len(body) <= MAX_PAYLOAD_CHARS:
        return body
    whole = () if entry.operation in ("", "read") else _ARGUMENTS
    texts = {key: jsontext.dumps(value) for key, value in entry.detail.items() if key not in whole}
    size, cut = sum(map(len, texts.values())), {}
    for key in sorted(texts, key=lambda key: -len(texts[key])):
        if size > MAX_PAYLOAD_CHARS:
            cut[key] = clip(texts[key], _CUT_VALUE_CHARS)
            size -= len(texts[key]) - len(cut[key])
    return jsontext.dumps({**entry.detail, **cut, "cut": list(cut)}) if cut else body
