"""Encode records for each kind of receiver, and what is sent in place of one that it refuses."""

import json
from collections.abc import Callable
from datetime import datetime
from typing import Any, NamedTuple

from django.utils import timezone

from audit.models import Event, Seal
from audit.serializers import EventSerializer
from plumbing import jsontext
from plumbing.ids import time_of
from plumbing.tracing import span_id

_ENDINGS = {
    f"call.{state}"
    for state in (
        *("succeeded", "failed", "unknown", "refused"),
        *("rejected", "expired", "cancelled", "aborted"),
    )
}
_INTERNAL, _OK, _ERROR = 1, 1, 2
# An agent or its model chooses what these hold.
_CALLERS_FIELDS = ("user", "task_type", "tool", "trace_id")
# Making a serializer costs more than using it.
_SERIALIZER = EventSerializer()


class Encoding(NamedTuple):
    """All of an encoding's text is ASCII, so its length is its size in bytes."""

    content_type: str
    # This gives a blank for a record that is not for this receiver.
    encode: Callable[[Seal, Event], str]
    # This takes the reason for the refusal too, and gives the fullest stand-in first.
    stand_ins: Callable[[Seal, Event, str], list[str]]
    opening: str = ""
    separator: str = ""
    closing: str = ""

    def body(self, pieces: list[str]) -> bytes:
        return f"{self.opening}{self.separator.join(pieces)}{self.closing}".encode()


def _lines(content_type: str, wrap: Callable[[dict[str, Any], Event], dict[str, Any]]) -> Encoding:
    def line(seal: Seal, event: Event, **replaced: Any) -> str:
        place = {"number": seal.number, "leaf": bytes(seal.leaf).hex()}
        row = place | _SERIALIZER.to_representation(event) | replaced
        return jsontext.dumps_ascii(wrap(row, event)) + "\n"

    def stand_ins(seal: Seal, event: Event, reason: str) -> list[str]:
        detail, blanks = {"not_forwarded": reason}, dict.fromkeys(_CALLERS_FIELDS, "")
        return [line(seal, event, detail=detail), line(seal, event, detail=detail, **blanks)]

    return Encoding(content_type, line, stand_ins)


def _splunk_envelope(row: dict[str, Any], event: Event) -> dict[str, Any]:
    """Leave the index, source and source type to the token and the URL, which a key would beat."""
    return {"time": round(event.time.timestamp(), 3), "event": row}


def _span(_: Seal, event: Event) -> str:
    """Return a call's span, without arguments, result or user.

    Its id is the one that the upstream got.
    """
    if event.kind not in _ENDINGS or not event.call:
        return ""
    tool = event.tool if event.operation else "unknown"
    facts = {
        "gen_ai.operation.name": "execute_tool",
        "gen_ai.tool.name": tool,
        "gen_ai.agent.name": event.agent,
        "error.type": event.code,
        "callwarden.call": str(event.call),
        "callwarden.task": str(event.task),
        "callwarden.outcome": event.kind.removeprefix("call."),
    }
    span = {
        "traceId": event.trace_id,
        "spanId": span_id(event.call),
        "parentSpanId": event.detail.get("parent_span", ""),
        "name": f"execute_tool {tool}",
        "kind": _INTERNAL,
        "startTimeUnixNano": _nanoseconds(min(time_of(event.call), event.time)),
        "endTimeUnixNano": _nanoseconds(event.time),
        "attributes": _attributes(facts),
        "status": {"code": _ERROR if event.code else _OK},
    }
    return json.dumps(span)


def _span_stand_ins(_: Seal, event: Event, reason: str) -> list[str]:
    """Give the stand-in its own trace and time, as the span's may be why it was refused."""
    assert event.call
    now = _nanoseconds(timezone.now())
    facts = {"callwarden.call": str(event.call), "callwarden.not_forwarded": reason}
    span = {
        "traceId": event.call.hex,
        "spanId": span_id(event.call),
        "name": "not_forwarded",
        "kind": _INTERNAL,
        "startTimeUnixNano": now,
        "endTimeUnixNano": now,
        "attributes": _attributes(facts),
    }
    return [json.dumps(span)]


def _nanoseconds(time: datetime) -> str:
    return f"{time.timestamp() * 1e6:.0f}000"


def _attributes(facts: dict[str, str]) -> list[dict[str, Any]]:
    return [{"key": key, "value": {"stringValue": value}} for key, value in facts.items() if value]


def _otlp() -> Encoding:
    resource = {"attributes": _attributes({"service.name": "callwarden"})}
    scoped = [{"scope": {"name": "callwarden"}, "spans": ["SPANS"]}]
    request = json.dumps({"resourceSpans": [{"resource": resource, "scopeSpans": scoped}]})
    opening, closing = request.split('"SPANS"')
    return Encoding("application/json", _span, _span_stand_ins, opening, ",", closing)


JSON_LINES = _lines("application/x-ndjson", lambda row, _: row)
SPLUNK_EVENTS = _lines("application/json", _splunk_envelope)
OTLP = _otlp()
