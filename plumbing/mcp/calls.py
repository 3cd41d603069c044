"""Send one request to an MCP server, exactly once."""

import asyncio
from typing import Any

import mcp
from mcp.types import INVALID_REQUEST, InputRequiredResult, PaginatedRequestParams

from plumbing.mcp.exact_numbers import escaped

CALL_ID = "callwarden/idempotencyKey"
_MAX_ROUNDS, _POLL_S = 11, 0.25


class InputRequired(Exception):
    """The server wants input from a person or a model before it will answer."""


async def send_once(client: mcp.Client, call: dict[str, Any]) -> dict[str, Any]:
    """Return the result as JSON. The client's own methods would resend after one kind of error."""
    state = None
    for _ in range(_MAX_ROUNDS):
        result = await _request(client.session, call, state)
        if not isinstance(result, InputRequiredResult):
            return dict(result.model_dump(mode="json", by_alias=True, exclude_none=True))
        if result.input_requests:
            raise InputRequired
        # The server asks to be polled, and knows by this state that it is the same call.
        state = result.request_state
        await asyncio.sleep(_POLL_S)
    raise mcp.MCPError(INVALID_REQUEST, f"It had no result after {_MAX_ROUNDS} rounds.")


async def _request(session: mcp.ClientSession, call: dict[str, Any], state: str | None) -> Any:
    arguments = call["arguments"]
    meta: Any = {CALL_ID: call["id"], "traceparent": call["traceparent"]}
    rounds: dict[str, Any] = {"meta": meta, "request_state": state, "allow_input_required": True}
    if call["method"] == "tools/call":
        return await session.call_tool(call["name"], escaped(arguments), **rounds)
    if call["method"] == "resources/read":
        return await session.read_resource(arguments.get("uri"), **rounds)
    page = PaginatedRequestParams(cursor=arguments.get("cursor"), _meta=meta)
    if call["method"] == "resources/list":
        return await session.list_resources(params=page)
    return await session.list_resource_templates(params=page)
