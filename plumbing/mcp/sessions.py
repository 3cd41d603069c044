"""Hold a session with one MCP server, on the official SDK, in whichever revision it speaks."""

import asyncio
import contextlib
import json
from collections.abc import AsyncIterator, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import httpx2
import mcp
from mcp.client.streamable_http import streamable_http_client
from mcp.types import INVALID_REQUEST, CallToolResult

from plumbing.mcp import line_limit
from plumbing.mcp.http_transport import GuardedTransport
from plumbing.mcp.targets import MAX_MESSAGE_BYTES, Target

CALL_ID = "callwarden/idempotencyKey"
MAX_TOOLS = 5000
_MAX_ROUNDS, _POLL_S = 11, 0.25


@dataclass
class HttpTrace:
    """A trace holds the HTTP replies to one call, for which the SDK may make several requests."""

    # The error that the last request got. None if the server had accepted an earlier one.
    refusal: httpx2.Response | None = None
    accepted: bool = False


class Session:
    def __init__(self, target: Target) -> None:
        self.target = target
        # The last HTTP error that a request got which was not a call.
        self.refusal: httpx2.Response | None = None
        self._traces: dict[str, HttpTrace] = {}

    @contextlib.contextmanager
    def tracing(self, call_id: str) -> Iterator[HttpTrace]:
        trace = self._traces[call_id] = HttpTrace()
        try:
            yield trace
        finally:
            # A retry may have begun while this attempt was being given up.
            if self._traces.get(call_id) is trace:
                del self._traces[call_id]

    @contextlib.asynccontextmanager
    async def connected(self) -> AsyncIterator[mcp.Client]:
        async with contextlib.AsyncExitStack() as stack:
            server: Any
            if self.target.url:
                http = httpx2.AsyncClient(
                    headers=self.target.headers,
                    transport=GuardedTransport(self.target),
                    timeout=None,
                    trust_env=False,
                    event_hooks={"request": [self._note_request], "response": [self._note_reply]},
                )
                server = streamable_http_client(
                    self.target.url,
                    http_client=await stack.enter_async_context(http),
                    max_sse_event_size=MAX_MESSAGE_BYTES,
                    keep_open_on_network_error=True,
                )
            else:
                program, *arguments = self.target.command
                server = mcp.StdioServerParameters(
                    command=program,
                    args=arguments,
                    env=self.target.environment,
                    encoding=line_limit.ENCODING,
                )
            # Results are checked against the schema that staff approved, not the server's own.
            client = mcp.Client(server, validate_tool_results=False, cache=None)
            yield await stack.enter_async_context(client)

    async def _note_request(self, request: httpx2.Request) -> None:
        if trace := self._traces.get(_call_id_in(request)):
            trace.refusal = None

    async def _note_reply(self, response: httpx2.Response) -> None:
        call_id = _call_id_in(response.request)
        if trace := self._traces.get(call_id):
            trace.accepted |= response.is_success
            trace.refusal = response if response.is_error and not trace.accepted else None
        elif response.is_error and response.request.method == "POST" and not call_id:
            self.refusal = response


def _call_id_in(request: httpx2.Request) -> str:
    # A request that follows a redirect has not been read into `content`.
    assert isinstance(request.stream, httpx2.SyncByteStream)
    message = json.loads(b"".join(request.stream) or "{}")
    return str((message.get("params") or {}).get("_meta", {}).get(CALL_ID, ""))


async def call_once(client: mcp.Client, name: str, arguments: Any, meta: Any) -> CallToolResult:
    """Call a tool. The client's own `call_tool` would send it again after one kind of error."""
    state = None
    for _ in range(_MAX_ROUNDS):
        result = await client.session.call_tool(
            name, arguments, meta=meta, request_state=state, allow_input_required=True
        )
        if isinstance(result, CallToolResult):
            return result
        if result.input_requests:
            raise mcp.MCPError(
                INVALID_REQUEST, "It asked for input, which the gateway cannot give."
            )
        # The server asks to be polled, and knows by this state that it is the same call.
        state = result.request_state
        await asyncio.sleep(_POLL_S)
    raise mcp.MCPError(INVALID_REQUEST, f"It had no result after {_MAX_ROUNDS} rounds.")


async def all_tools(client: mcp.Client) -> list[dict[str, Any]]:
    tools: list[dict[str, Any]] = []
    cursor = None
    for _ in range(MAX_TOOLS):
        page = await client.list_tools(cursor=cursor)
        tools += [as_json(tool) for tool in page.tools]
        # An empty cursor is a cursor.
        if (cursor := page.next_cursor) is None:
            return tools
        if len(tools) > MAX_TOOLS:
            break
    raise ValueError(f"The server's list does not end within {MAX_TOOLS:,} tools or pages.")


def list_once(target: Target, *, timeout_s: float) -> list[dict[str, Any]]:
    """Connect, list the tools and leave. Raises ValueError with the cause."""
    session = Session(target)

    async def run() -> list[dict[str, Any]]:
        async with asyncio.timeout(timeout_s), session.connected() as client:
            return await all_tools(client)

    try:
        # The caller's thread may have an event loop of its own.
        with ThreadPoolExecutor(1) as thread:
            return thread.submit(asyncio.run, run()).result()
    except Exception as error:
        refusal = session.refusal
        raise ValueError(f"HTTP {refusal.status_code}" if refusal else cause_of(error)) from None


def as_json(model: Any) -> dict[str, Any]:
    return dict(model.model_dump(mode="json", by_alias=True, exclude_none=True))


def cause_of(error: BaseException) -> str:
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    return str(error) or type(error).__name__
