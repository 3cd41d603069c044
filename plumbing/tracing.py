"""The W3C `traceparent` header."""

import re
from uuid import UUID

_TRACEPARENT = re.compile(
    r"(?!ff)([0-9a-f]{2})-(?!0{32})([0-9a-f]{32})-(?!0{16})[0-9a-f]{16}-[0-9a-f]{2}(-.*)?"
)


def trace_id_in(header: object) -> str:
    """Blank for a malformed header, which the standard says to ignore."""
    match = _TRACEPARENT.fullmatch(header.strip()) if isinstance(header, str) else None
    # Only a later version may have more fields.
    return match[2] if match and not (match[1] == "00" and match[3]) else ""


def traceparent(trace_id: str, span: UUID) -> str:
    return f"00-{trace_id}-{span.hex[-16:]}-01"
