"""Provide the connections to Redis that synchronous code shares, and replace those that fail."""

import functools
import time
from collections.abc import Callable
from typing import Any, TypeVar

import kombu.exceptions
import redis
from django.conf import settings
from redis.backoff import NoBackoff
from redis.retry import Retry

from plumbing.redis_options import TIMEOUT_S

T = TypeVar("T")
REDIS_DOWN = (redis.RedisError, kombu.exceptions.OperationalError, OSError)
_MAX_CONNECTIONS = 10
# While Redis is silent, it is tried only this often, or every call would wait for it.
_REST_S = 2
_WRITE_TEST = "callwarden:writable"
_rests_until = 0.0


@functools.cache
def redis_client() -> redis.Redis:
    pool = redis.BlockingConnectionPool(  # type: ignore[no-untyped-call]
        _MAX_CONNECTIONS, TIMEOUT_S, retry=Retry(NoBackoff(), 0), **settings.REDIS.for_pool
    )
    return redis.Redis(connection_pool=pool)


def reconnecting(
    work: Callable[[], T], drop_connections: Callable[[], None] = redis_client.cache_clear
) -> T:
    """Do something that is safe to repeat, and if it fails, once more on a new connection.

    After a failover, an old connection may be silent or lead to a replica.
    """
    global _rests_until
    if time.monotonic() < _rests_until:
        raise redis.TimeoutError("Timeout a moment ago")
    try:
        return work()
    except REDIS_DOWN:
        drop_connections()
    started = time.monotonic()
    try:
        return work()
    except REDIS_DOWN:
        drop_connections()
        if time.monotonic() - started > TIMEOUT_S / 2:
            _rests_until = time.monotonic() + _REST_S
        raise


def on_primary(*command: Any) -> None:
    """Send a command, and fail unless the server also takes a write. A replica would accept it."""

    def send() -> None:
        with redis_client().pipeline(transaction=False) as commands:
            commands.set(_WRITE_TEST, 1, ex=60).execute_command(*command)  # type: ignore[union-attr]
            commands.execute()

    reconnecting(send)


def cause_of(error: BaseException) -> str:
    """Return a sentence that anybody may read, since it names no host and no user."""
    said = f"{type(error).__name__} {error}".lower()
    for words, sentence in (
        (("readonly", "read only"), "Redis is read-only."),
        (("outofmemory", "maxmemory"), "Redis's memory is full."),
        (("misconf",), "Redis takes no writes because it cannot save. Its disk may be full."),
        (("timeout", "no connection available"), "Redis does not answer in time."),
        (("certificate",), "Redis's certificate is not trusted, or is for another name."),
        (("authentication", "password", "noperm"), "Redis refuses our user or password."),
    ):
        if any(word in said for word in words):
            return sentence
    return "Redis is unavailable."
