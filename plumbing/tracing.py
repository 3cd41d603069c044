"""Read and write the W3C `traceparent` header, and track the trace that log lines belong to."""

import re
from contextvars import ContextVar
from typing import NamedTuple
from uuid import UUID

_TRACEPARENT = re.compile(
    r"(?!ff)([0-9a-f]{2})-(?!0{32})([0-9a-f]{32})-(?!0{16})([0-9a-f]{16})-[0-9a-f]{2}(-.*)?"
)
current_trace_id = ContextVar("trace_id", default="")


class Parent(NamedTuple):
    """This is the caller's span. Both ids are blank if it named none."""

    trace_id: str = ""
    span_id: str = ""


NO_PARENT = Parent()


def parent_in(header: object) -> Parent:
    """Parse a `traceparent` header. A malformed one is ignored, as the standard says."""
    match = _TRACEPARENT.fullmatch(header.strip()) if isinstance(header, str) else None
    # Only a later version may have more fields.
    return (
        Parent(match[2], match[3]) if match and not (match[1] == "00" and match[4]) else NO_PARENT
    )


def span_id(call: UUID) -> str:
    return call.hex[-16:]


def traceparent(trace_id: str, call: UUID) -> str:
    return f"00-{trace_id}-{span_id(call)}-01"
