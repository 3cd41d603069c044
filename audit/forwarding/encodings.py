"""Encode events for each kind of receiver."""

import json
from collections.abc import Callable
from typing import Any, NamedTuple

from audit.models import Event, Seal
from audit.serializers import EventSerializer
from plumbing import jsontext
from plumbing.ids import time_of
from plumbing.tracing import span_id

Records = list[tuple[Seal, Event]]
_ENDINGS = {
    f"call.{state}"
    for state in (
        *("succeeded", "failed", "unknown", "refused"),
        *("rejected", "expired", "cancelled", "aborted"),
    )
}
_INTERNAL, _OK, _ERROR = 1, 1, 2


class Encoding(NamedTuple):
    content_type: str
    # Blank if none of the records is for this receiver.
    encode: Callable[[Records], str]


def _json_lines(records: Records) -> str:
    rows = EventSerializer([event for _, event in records], many=True).data
    return "".join(
        jsontext.dumps_ascii({"number": seal.number, "leaf": bytes(seal.leaf).hex(), **row}) + "\n"
        for (seal, _), row in zip(records, rows, strict=True)
    )


def _otlp(records: Records) -> str:
    spans = [_span(event) for _, event in records if event.kind in _ENDINGS and event.call]
    resource = {"attributes": _attributes({"service.name": "callwarden"})}
    scoped = [{"scope": {"name": "callwarden"}, "spans": spans}]
    body = {"resourceSpans": [{"resource": resource, "scopeSpans": scoped}]}
    return json.dumps(body) if spans else ""


def _span(event: Event) -> dict[str, Any]:
    """Return a call's span, without arguments, result or user.

    Its id is the one that the upstream got.
    """
    assert event.call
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
    return {
        "traceId": event.trace_id,
        "spanId": span_id(event.call),
        "parentSpanId": event.detail.get("parent_span", ""),
        "name": f"execute_tool {tool}",
        "kind": _INTERNAL,
        "startTimeUnixNano": f"{min(time_of(event.call), event.time).timestamp() * 1e6:.0f}000",
        "endTimeUnixNano": f"{event.time.timestamp() * 1e6:.0f}000",
        "attributes": _attributes(facts),
        "status": {"code": _ERROR if event.code else _OK},
    }


def _attributes(facts: dict[str, str]) -> list[dict[str, Any]]:
    return [{"key": key, "value": {"stringValue": value}} for key, value in facts.items() if value]


ENCODINGS = {
    "siem": Encoding("application/x-ndjson", _json_lines),
    "otlp": Encoding("application/json", _otlp),
}
