"""Keep HTTP connections for the next request, which any thread may make."""

import threading
import time
from collections import deque
from typing import NamedTuple

from urllib3.connection import HTTPConnection

from plumbing.http.routes import Route

_MAX_KEPT = 100
# A firewall drops an idle connection without a word, and the next request would then time out.
_MAX_IDLE_S = 30


class _Kept(NamedTuple):
    # A connection keeps the identity that it was made with, so the origin alone is no key.
    route: Route
    connection: HTTPConnection
    since: float


# The oldest is first.
_kept: deque[_Kept] = deque()
_lock = threading.Lock()


def take(route: Route) -> HTTPConnection | None:
    while connection := _take_latest(route):
        if connection.is_connected:
            return connection
        connection.close()
    return None


def keep(route: Route, connection: HTTPConnection) -> None:
    with _lock:
        _kept.append(_Kept(route, connection, time.monotonic()))
        _close_oldest()


def _take_latest(route: Route) -> HTTPConnection | None:
    with _lock:
        _close_oldest()
        for index in reversed(range(len(_kept))):
            if (kept := _kept[index]).route == route:
                del _kept[index]
                return kept.connection
    return None


def _close_oldest() -> None:
    while _kept and (len(_kept) > _MAX_KEPT or time.monotonic() - _kept[0].since > _MAX_IDLE_S):
        _kept.popleft().connection.close()
