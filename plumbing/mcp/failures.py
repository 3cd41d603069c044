"""Describe why an operation on an MCP server failed, as JSON that the hub can send."""

from typing import Any

import httpx2
import mcp
from mcp.shared.exceptions import ConnectionClosedError
from pydantic import ValidationError

from plumbing.http.causes import cause_of
from plumbing.mcp.calls import InputRequired
from plumbing.mcp.connections import CannotConnect, first_error
from plumbing.mcp.http_traffic import HttpTrace
from plumbing.mcp.targets import Target
from plumbing.text import clip, storable

# The SDK reports a stream that it gave up on with this text, under a code that servers use too.
_STREAM_FAILED = "SSE stream failed"
_MAX_CAUSE_CHARS = 500


def describe(error: BaseException, trace: HttpTrace, target: Target) -> dict[str, Any]:
    """Return the failure's `kind`, its `cause` in words for staff, and what the server answered.

    The kinds are `error` for a JSON-RPC error, `input`, `garbled`, `not sent` and `connection`.
    """
    complaint = error.complaint if isinstance(error, CannotConnect) else ""
    if isinstance(error, CannotConnect) and error.__cause__:
        trace, error = error.trace, error.__cause__
    error = first_error(error)
    cause = target.without_credentials(_cause(error, trace))
    cause += f" It wrote: {storable(complaint)}" if complaint else ""
    failure: dict[str, Any] = {"kind": _kind(error), "cause": clip(cause, _MAX_CAUSE_CHARS)}
    if failure["kind"] == "error" and isinstance(error, mcp.MCPError):
        failure |= {"code": error.code, "message": error.message, "data": error.data}
    if isinstance(error.__cause__, httpx2.ConnectError) and not trace.accepted:
        failure["kind"] = "not sent"
    if (refusal := trace.refusal) is not None:
        failure |= {
            "status": refusal.status_code,
            "retry_after": refusal.headers.get("retry-after", ""),
            "is_json": refusal.headers.get("content-type", "").startswith("application/json"),
        }
    return failure


def _kind(error: BaseException) -> str:
    if isinstance(error, InputRequired):
        return "input"
    if isinstance(error, ValidationError):
        return "garbled"
    if isinstance(error, mcp.MCPError) and not isinstance(error, ConnectionClosedError):
        return "garbled" if error.message.startswith(_STREAM_FAILED) else "error"
    return "connection"


def _cause(error: BaseException, trace: HttpTrace) -> str:
    if (reply := trace.unsuccessful) is not None:
        if reply.has_redirect_location:
            # A query may hold a token.
            place = reply.headers["location"].partition("?")[0]
            return f"It redirects to {place}. If that is the server, give it as the URL."
        return f"HTTP {reply.status_code}"
    if isinstance(error, ValidationError):
        return "Its reply is not valid MCP."
    if isinstance(error, ConnectionClosedError):
        if error.__cause__ is None:
            return "The server closed the connection, or exited."
        error = error.__cause__
    return error.message if isinstance(error, mcp.MCPError) else cause_of(error)
