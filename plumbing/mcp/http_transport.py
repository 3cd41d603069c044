"""Carry an MCP session's HTTP requests, by the same routes as every other outbound request."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Iterator
from typing import Any

import httpx2

from plumbing.http import causes, rate_limits
from plumbing.http.origins import origin
from plumbing.http.routes import Route
from plumbing.http.tls import Tls
from plumbing.mcp.targets import MAX_MESSAGE_BYTES, Target

_EVENT_STREAM = "text/event-stream"


class GuardedTransport(httpx2.AsyncBaseTransport):
    """Connect only to a checked address, and read no reply past the cap.

    A request that certainly did not reach the server raises `httpx2.ConnectError`. The message of
    every network error is its cause, for staff.
    """

    def __init__(self, target: Target) -> None:
        self._origin, self._tls = origin(target.url), Tls(**target.tls)
        self._pools: dict[Route, httpx2.AsyncHTTPTransport] = {}
        self._was_answered = False

    async def handle_async_request(self, request: httpx2.Request) -> httpx2.Response:
        to_origin = origin(f"{request.url.scheme}://{request.url.netloc.decode()}")
        route = Route(to_origin, self._tls if to_origin == self._origin else self._tls.anonymous())
        with _explained(route):
            try:
                *others, last = await asyncio.to_thread(route.checked_hosts)
            except OSError as error:
                raise httpx2.ConnectError(str(error)) from error
            for host in others:
                try:
                    return await self._send_to(host, route, request)
                except httpx2.ConnectError as error:
                    # The next address's refusal would hide what is wrong with this one.
                    if causes.is_about_tls(error):
                        raise
            return await self._send_to(last, route, request)

    async def aclose(self) -> None:
        for pool in self._pools.values():
            await pool.aclose()

    async def _send_to(self, host: str, route: Route, request: httpx2.Request) -> httpx2.Response:
        if route not in self._pools:
            # Building a TLS context would hold up every other session.
            self._pools.setdefault(route, await asyncio.to_thread(_pool_for, route))
        headers = request.headers.copy()
        # The cap could not see how far a compressed reply expands.
        headers["Accept-Encoding"] = "identity"
        addressed = httpx2.Request(
            request.method,
            request.url.copy_with(host=host),
            headers=headers,
            stream=request.stream,
            extensions={**request.extensions, "sni_hostname": request.url.host},
        )
        try:
            response = await self._pools[route].handle_async_request(addressed)
        except (httpx2.ReadError, httpx2.WriteError, httpx2.RemoteProtocolError) as error:
            # When a write fails, asyncio drops the TLS alert that would have said why.
            if route.is_https and not (self._was_answered or causes.was_not_delivered(error)):
                await asyncio.to_thread(route.check_handshake)
            raise
        self._was_answered = True
        response.headers.pop("Content-Encoding", None)
        try:
            await _check_reply(route, response)
        except BaseException:
            await response.aclose()
            raise
        if response.is_error and (wait := rate_limits.retry_after(response.headers)):
            response.headers["Retry-After"] = wait
        if not _is_read_by_event(request, response):
            response.stream = _Capped(response.stream)
        return response


def _pool_for(route: Route) -> httpx2.AsyncHTTPTransport:
    proxy = None
    if way := route.proxy:
        url, headers = f"{way.scheme}://{way}", dict(way.headers)
        proxy = httpx2.Proxy(url, headers=headers, ssl_context=route.proxy_context())
    # The worker limits the calls. A limit here would make them wait on their own time.
    limits = httpx2.Limits(max_connections=None, max_keepalive_connections=20)
    return httpx2.AsyncHTTPTransport(
        verify=route.context(), proxy=proxy, trust_env=False, limits=limits
    )


async def _check_reply(route: Route, response: httpx2.Response) -> None:
    route.check_reply(response.status_code, response.headers)
    if route.refusal_page_bytes(response.status_code, response.headers):
        response.stream = _Capped(response.stream)
        if refusal := causes.refusal_in_page(await response.aread()):
            raise refusal


def _is_read_by_event(request: httpx2.Request, response: httpx2.Response) -> bool:
    """Say whether this is an event stream, which may last as long as its session.

    The SDK caps each of its events, by `max_sse_event_size`, and keeps none of them.
    """
    return (
        response.status_code == httpx2.codes.OK
        and _EVENT_STREAM in request.headers.get("accept", "")
        and response.headers.get("content-type", "").lower().startswith(_EVENT_STREAM)
    )


@contextlib.contextmanager
def _explained(route: Route) -> Iterator[None]:
    try:
        yield
    except (httpx2.TransportError, OSError) as error:
        cause = causes.cause_of(error)
        if isinstance(error, httpx2.ProxyError) and cause[:3].isdecimal():
            cause = causes.proxy_refusal(int(cause[:3]))
        elif isinstance(error, httpx2.ProtocolError):
            # Its message may quote a header.
            cause = "it closed the connection, or its answer is not valid HTTP"
        elif (
            isinstance(error, httpx2.NetworkError)
            and not str(error)
            and not causes.is_about_tls(error)
        ):
            cause = "it closed the connection"
        unconnected = isinstance(
            error, httpx2.ConnectError | httpx2.ConnectTimeout | httpx2.ProxyError
        )
        kind = _NotSent if unconnected or causes.was_not_delivered(error) else _Broken
        raise kind(f"{route}: {cause}") from error


class _NotSent(httpx2.ConnectError, causes.Explained):
    pass


class _Broken(httpx2.ReadError, causes.Explained):
    pass


class _Capped(httpx2.AsyncByteStream):
    def __init__(self, inner: Any) -> None:
        self._inner = inner

    async def __aiter__(self) -> AsyncIterator[bytes]:
        size = 0
        async for chunk in self._inner:
            if (size := size + len(chunk)) > MAX_MESSAGE_BYTES:
                raise httpx2.ReadError("The reply is too large.")
            yield chunk

    async def aclose(self) -> None:
        await self._inner.aclose()
