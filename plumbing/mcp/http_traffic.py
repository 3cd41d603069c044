"""Watch a session's HTTP requests, since the SDK tells little of what a server answered."""

import asyncio
import json
from collections.abc import AsyncIterator
from contextvars import ContextVar
from dataclasses import dataclass, field

import httpx2

from plumbing.mcp.exact_numbers import LineBuffer, escaped_reply, unescaped
from plumbing.mcp.http_transport import GuardedTransport
from plumbing.mcp.targets import MAX_MESSAGE_BYTES, Target


@dataclass
class HttpTrace:
    """A trace holds the HTTP replies to one operation, which may take several requests."""

    # The operation's own credential, since another may give the session a newer one meanwhile.
    headers: dict[str, str] = field(default_factory=dict, repr=False)
    # The last reply, unless it was a success.
    unsuccessful: httpx2.Response | None = None
    accepted: bool = False
    # Over HTTP+SSE, this is set if a request was not taken, with the network's error if it had one.
    abandoned: asyncio.Event = field(default_factory=asyncio.Event)
    error: Exception | None = None

    @property
    def refusal(self) -> httpx2.Response | None:
        """Return the HTTP error that turned the whole operation away, if one did."""
        reply = self.unsuccessful
        return reply if reply is not None and reply.is_error and not self.accepted else None


# The SDK sends each message in the context of the task that asked for it.
current_trace: ContextVar[HttpTrace | None] = ContextVar("current_trace", default=None)


class WatchedTransport(httpx2.AsyncBaseTransport):
    """This adds the present credential to each request, and notes each reply in the trace.

    Over HTTP+SSE the SDK stops sending for good once a message has failed, and leaves its request
    waiting. So with `is_sse` it is told that each was taken, and the trace is told the truth.
    """

    def __init__(self, target: Target, *, is_sse: bool) -> None:
        self.headers = target.headers
        self.has_session_id = False
        self._inner = GuardedTransport(target)
        self._is_sse = is_sse

    async def handle_async_request(self, request: httpx2.Request) -> httpx2.Response:
        body = unescaped(await request.aread())
        # The SDK's own notifications and replies say nothing of the operation.
        message = json.loads(body or "{}")
        is_traced = message.keys() >= {"id", "method"} or (
            request.method == "GET" and "mcp-session-id" not in request.headers
        )
        trace = (is_traced and current_trace.get()) or HttpTrace()
        trace.unsuccessful = None
        hides_failure = self._is_sse and request.method == "POST"
        try:
            outgoing = _outgoing(request, body, trace.headers or self.headers)
            response = await self._inner.handle_async_request(outgoing)
        except Exception as error:
            if not hides_failure:
                raise
            trace.error = error
            trace.abandoned.set()
            return httpx2.Response(httpx2.codes.ACCEPTED)
        self.has_session_id |= "mcp-session-id" in response.headers
        if response.is_success:
            trace.accepted = True
        else:
            trace.unsuccessful = response
            if hides_failure and not _is_followed(request, response):
                await response.aclose()
                trace.abandoned.set()
                return httpx2.Response(httpx2.codes.ACCEPTED)
        response.stream = _EscapedStream(response)
        return response

    async def aclose(self) -> None:
        await self._inner.aclose()


def _outgoing(request: httpx2.Request, body: bytes, credential: dict[str, str]) -> httpx2.Request:
    headers = request.headers.copy()
    headers.pop("Content-Length", None)
    headers.update(credential)
    return httpx2.Request(
        request.method,
        request.url,
        headers=headers,
        content=body or None,
        extensions=request.extensions,
    )


def _is_followed(request: httpx2.Request, response: httpx2.Response) -> bool:
    """Say whether the SDK will send this POST again, to where it is redirected."""
    if response.status_code not in (307, 308) or not response.has_redirect_location:
        return False
    there = request.url.join(response.headers["location"])
    return (there.scheme, there.netloc) == (request.url.scheme, request.url.netloc)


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
