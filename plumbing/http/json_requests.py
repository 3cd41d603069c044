"""Make a small request whose reply should be a JSON object, as OAuth's are."""

import json
from typing import Any, NamedTuple

from plumbing.http import outbound

MAX_BYTES = 100_000


class JsonReply(NamedTuple):
    reply: outbound.Reply
    # This is empty if the body is not a whole JSON object.
    document: dict[str, Any]


def exchange_json(
    request: outbound.Request, *, deadline: float, max_bytes: int = MAX_BYTES
) -> JsonReply:
    """Raises ExchangeFailed, or ValueError for an address that is refused."""
    reply = outbound.exchange(
        request, outbound.Progress(), deadline=deadline, max_bytes=max_bytes, reuse=False
    )
    try:
        value = json.loads(reply.body)
    except (ValueError, RecursionError):
        value = None
    return JsonReply(reply, value if isinstance(value, dict) and not reply.capped else {})
