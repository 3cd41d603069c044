"""Make one HTTP request, bounded in time and bytes, and know whether it was sent.

Nothing here retries, follows a redirect or uses a proxy from the environment.
"""

import contextlib
import http.client
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

from urllib3 import exceptions
from urllib3.connection import HTTPConnection, HTTPSConnection

from plumbing.http import addresses
from plumbing.http.origins import origin

_CHUNK_BYTES = 64 * 1024
_BROKEN = (OSError, http.client.HTTPException, exceptions.HTTPError)


@dataclass(frozen=True)
class Request:
    method: str
    url: str
    headers: Mapping[str, str]
    body: bytes | None = None


@dataclass(frozen=True)
class Reply:
    status: int
    headers: Mapping[str, str]
    body: bytes
    capped: bool


class ExchangeFailed(Exception):
    """No complete reply arrived. The `Progress` says how far the exchange got."""

    def __init__(self, *, timed_out: bool) -> None:
        super().__init__("timed out" if timed_out else "connection failed")
        self.timed_out = timed_out


@dataclass
class Progress:
    """This says how far an exchange got.

    It is filled in on the way, so it is right even after a signal.
    """

    sent: bool = False
    status: int | None = None
    # What was sent so far is rolled back if the exchange ends here.
    undoable: bool = False


class _Idle(threading.local):
    def __init__(self) -> None:
        self.by_origin: dict[str, HTTPConnection] = {}


_idle = _Idle()


def exchange(
    request: Request, progress: Progress, *, deadline: float, max_bytes: int, reuse: bool
) -> Reply:
    """Send `request` and read at most `max_bytes` of the reply before the monotonic `deadline`.

    A server may close a kept connection just as we write to it, which leaves the request's fate
    unknown. Pass `reuse` only for a request that is safe to repeat.
    """

    def time_left() -> float:
        if (left := deadline - time.monotonic()) <= 0:
            raise TimeoutError
        return left

    key = origin(request.url)
    connection = _idle.by_origin.pop(key, None) if reuse else None
    with contextlib.ExitStack() as cleanup:
        try:
            if connection is None or not connection.is_connected:
                if connection is not None:
                    connection.close()
                connection = _connect(key, time_left())
            cleanup.callback(connection.close)
            reply = _talk(connection, request, progress, time_left, max_bytes)
        except _BROKEN as error:
            raise ExchangeFailed(timed_out=time.monotonic() >= deadline) from error
        if reuse and not reply.capped:
            cleanup.pop_all()
            _idle.by_origin[key] = connection
    return reply


def deliver(request: Request, *, timeout_s: float) -> str:
    """Send a request whose reply is of no interest, and say what went wrong, if anything did."""
    deadline = time.monotonic() + timeout_s
    try:
        status = exchange(request, Progress(), deadline=deadline, max_bytes=0, reuse=False).status
    except (ExchangeFailed, ValueError) as error:
        return f"The receiver was not reached: {error}."
    return "" if 200 <= status < 300 else f"The receiver answered HTTP {status}."


def _connect(to_origin: str, timeout: float) -> HTTPConnection:
    parts = urlsplit(to_origin)
    kind = HTTPSConnection if parts.scheme == "https" else HTTPConnection
    host, port = parts.hostname or "", parts.port or 0
    tls: dict[str, Any] = {"server_hostname": host} if parts.scheme == "https" else {}
    *others, last = (kind(a, port, timeout=timeout, **tls) for a in addresses.resolve(host, port))
    for connection in others:
        with contextlib.suppress(exceptions.NewConnectionError):
            connection.connect()
            return connection
    last.connect()
    return last


def _talk(
    connection: HTTPConnection,
    request: Request,
    progress: Progress,
    time_left: Callable[[], float],
    max_bytes: int,
) -> Reply:
    parts = urlsplit(request.url)
    target = (parts.path or "/") + (f"?{parts.query}" if parts.query else "")
    sock = connection.sock
    connection.timeout = time_left()
    progress.sent = True
    # A server may answer and hang up before it has read the whole request.
    with contextlib.suppress(BrokenPipeError, ConnectionResetError):
        headers = {"Host": parts.netloc, **request.headers}
        connection.request(request.method, target, request.body, headers, preload_content=False)
    connection.timeout = time_left()
    with connection.getresponse() as response:
        progress.status = response.status
        body = bytearray()
        while len(body) <= max_bytes:
            left = time_left()
            if sock.fileno() != -1:
                sock.settimeout(left)
            if not (chunk := response.read1(_CHUNK_BYTES, decode_content=True)):
                break
            body += chunk
    return Reply(response.status, response.headers, bytes(body[:max_bytes]), len(body) > max_bytes)
