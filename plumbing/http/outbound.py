"""Make one HTTP request, bounded in time and bytes, and know whether it was sent.

Nothing here retries or follows a redirect.
"""

import contextlib
import http.client
import ssl
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from urllib.parse import urlsplit

from urllib3 import exceptions
from urllib3.connection import HTTPConnection

from plumbing import deadlines
from plumbing.http import causes, idle_connections
from plumbing.http.origins import origin
from plumbing.http.routes import Route
from plumbing.http.tls import Tls

_CHUNK_BYTES = 64 * 1024
_BROKEN = (OSError, http.client.HTTPException, exceptions.HTTPError)


@dataclass(frozen=True)
class Request:
    method: str
    url: str
    headers: Mapping[str, str]
    body: bytes | None = None
    tls: Tls = field(default_factory=Tls)
    public_only: bool = False


@dataclass(frozen=True)
class Reply:
    status: int
    headers: Mapping[str, str]
    body: bytes
    capped: bool


class ExchangeFailed(causes.Explained):
    """No complete reply arrived. The `Progress` says how far the exchange got."""

    def __init__(self, *, timed_out: bool, cause: str = "") -> None:
        super().__init__(cause or ("timed out" if timed_out else "connection failed"))
        self.timed_out = timed_out
        # It may name internal addresses, so it is for staff alone.
        self.cause = cause


@dataclass
class Progress:
    """This says how far an exchange got.

    It is filled in on the way, so it is right even after a timeout.
    """

    sent: bool = False
    status: int | None = None
    # What was sent so far is rolled back if the exchange ends here.
    undoable: bool = False
    received_bytes: int = 0

    def start_sending(self) -> None:
        """Call this just before a request goes out. It raises `TimeoutError` if too late."""
        sent_before, self.sent = self.sent, True
        try:
            deadlines.check()
        except TimeoutError:
            self.sent = sent_before
            raise


def exchange(
    request: Request, progress: Progress, *, deadline: float, max_bytes: int, reuse: bool
) -> Reply:
    """Send `request` and read at most `max_bytes` of the reply before the monotonic `deadline`.

    A server may close a kept connection just as we write to it, which leaves the request's fate
    unknown. Pass `reuse` only for a request that is safe to repeat.
    """
    route = Route(origin(request.url), request.tls, request.public_only)
    try:
        return deadlines.run_until(
            deadline, lambda: _exchange(route, request, progress, deadline, max_bytes, reuse)
        )
    except TimeoutError as error:
        raise ExchangeFailed(timed_out=True, cause=f"{route}: {causes.cause_of(error)}") from error


def _exchange(
    route: Route, request: Request, progress: Progress, deadline: float, max_bytes: int, reuse: bool
) -> Reply:
    def time_left() -> float:
        if (left := deadline - time.monotonic()) <= 0:
            raise TimeoutError
        return left

    connection = idle_connections.take(route) if reuse else None
    sent_before, progress.status = progress.sent, None
    with contextlib.ExitStack() as cleanup:
        try:
            connection = connection or route.connect(time_left())
            cleanup.callback(connection.close)
            with deadlines.interruptible(connection.sock.fileno()):
                reply = _talk(connection, route, request, progress, time_left, max_bytes)
        except _BROKEN as error:
            if progress.status is None and causes.was_not_delivered(error):
                progress.sent = sent_before
            raise ExchangeFailed(
                timed_out=time.monotonic() >= deadline, cause=f"{route}: {causes.cause_of(error)}"
            ) from error
        if reuse and not reply.capped:
            cleanup.pop_all()
            idle_connections.keep(route, connection)
    return reply


def deliver(request: Request, *, timeout_s: float) -> str:
    """Send a request whose reply is of no interest, and say what went wrong, if anything did."""
    deadline = time.monotonic() + timeout_s
    try:
        status = exchange(request, Progress(), deadline=deadline, max_bytes=0, reuse=False).status
    except (ExchangeFailed, ValueError) as error:
        return f"The receiver was not reached: {error}."
    return "" if 200 <= status < 300 else f"The receiver answered HTTP {status}."


def _talk(
    connection: HTTPConnection,
    route: Route,
    request: Request,
    progress: Progress,
    time_left: Callable[[], float],
    max_bytes: int,
) -> Reply:
    parts = urlsplit(request.url)
    target = (parts.path or "/") + (f"?{parts.query}" if parts.query else "")
    headers = {"Host": parts.netloc, **request.headers}
    if proxy := route.forwarding_proxy:
        target = f"http://{parts.netloc}{target}"
        headers |= proxy.headers
    sock = connection.sock
    connection.timeout = time_left()
    progress.start_sending()
    # A server may answer and hang up before it has read the whole request.
    with contextlib.suppress(BrokenPipeError, ConnectionResetError, ssl.SSLEOFError):
        connection.request(request.method, target, request.body, headers, preload_content=False)
    connection.timeout = time_left()
    with connection.getresponse() as response:
        route.check_reply(response.status, response.headers)
        progress.status = response.status
        page_bytes = route.refusal_page_bytes(response.status, response.headers)
        body = bytearray()
        while len(body) <= max(max_bytes, page_bytes):
            left = time_left()
            if sock.fileno() != -1:
                sock.settimeout(left)
            if not (chunk := response.read1(_CHUNK_BYTES, decode_content=True)):
                break
            body += chunk
            progress.received_bytes += len(chunk)
    if page_bytes and (refusal := causes.refusal_in_page(bytes(body))):
        progress.status = None
        raise refusal
    return Reply(response.status, response.headers, bytes(body[:max_bytes]), len(body) > max_bytes)
