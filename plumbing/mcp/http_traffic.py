"""Watch a session's HTTP requests, since the SDK tells little of what a server answered."""

import json
from collections.abc import AsyncIterator, Callable
from contextvars import ContextVar
from dataclasses import dataclass

import httpx2

from plumbing.mcp.exact_numbers import LineBuffer, escaped_reply, unescaped
from plumbing.mcp.http_transport import GuardedTransport
from plumbing.mcp.targets import MAX_MESSAGE_BYTES, Target

_FOLLOWED_BY_THE_SDK = (307, 308)


@dataclass
class HttpTrace:
    """A trace holds the HTTP replies to one operation, which may take several requests."""

    # The last reply, unless it was a success.
    unsuccessful: httpx2.Response | None = None
    accepted: bool = False

    @property
    def refusal(self) -> httpx2.Response | None:
        """Return the HTTP error that turned the whole operation away, if one did."""
        reply = self.unsuccessful
        return reply if reply is not None and reply.is_error and not self.accepted else None


# The SDK sends each message in the context of the task that asked for it.
current_trace: ContextVar[HttpTrace | None] = ContextVar("current_trace", default=None)


class WatchedTransport(httpx2.AsyncBaseTransport):
    """This adds the present credential to each request, and notes each reply in the trace.

    `on_failure` is told of each message that the server did not take.
    """

    def __init__(self, target: Target, on_failure: Callable[[BaseException | None], None]) -> None:
        self.headers = target.headers
        self.has_session_id = False
        self._inner = GuardedTransport(target)
        self._on_failure = on_failure

    async def handle_async_request(self, request: httpx2.Request) -> httpx2.Response:
        body = unescaped(await request.aread())
        # The SDK's own notifications and replies say nothing of the operation.
        message = json.loads(body or "{}")
        is_traced = message.keys() >= {"id", "method"} or (
            request.method == "GET" and "mcp-session-id" not in request.headers
        )
        trace = (is_traced and current_trace.get()) or HttpTrace()
        trace.unsuccessful = None
        try:
            response = await self._inner.handle_async_request(self._outgoing(request, body))
        except Exception as error:
            self._on_failure(error)
            raise
        self.has_session_id |= "mcp-session-id" in response.headers
        if response.is_success:
            trace.accepted = True
        else:
            trace.unsuccessful = response
            if response.status_code not in _FOLLOWED_BY_THE_SDK:
                self._on_failure(None)
        response.stream = _EscapedStream(response)
        return response

    def _outgoing(self, request: httpx2.Request, body: bytes) -> httpx2.Request:
        headers = request.headers.copy()
        headers.pop("Content-Length", None)
        headers.update(self.headers)
        return httpx2.Request(
            request.method,
            request.url,
            headers=headers,
            content=body or None,
            extensions=request.extensions,
        )

    async def aclose(self) -> None:
        await self._inner.aclose()


class _EscapedStream(httpx2.AsyncByteStream):
    def __init__(self, response: httpx2.Response) -> None:
        assert isinstance(response.stream, httpx2.AsyncByteStream)
        self._inner = response.stream
        self._has_events = "text/event-stream" in response.headers.get("content-type", "").lower()

    async def __aiter__(self) -> AsyncIterator[bytes]:
        if not self._has_events:
            yield escaped_reply(b"".join([chunk async for chunk in self._inner]))
            return
        lines = LineBuffer()
        async for chunk in self._inner:
            yield lines.feed(chunk)
            if len(lines.unfinished) > MAX_MESSAGE_BYTES:
                raise httpx2.ReadError("The reply is too large.")
        yield bytes(lines.unfinished)

    async def aclose(self) -> None:
        await self._inner.aclose()
