"""Provide the connections to Redis that synchronous code shares."""

import functools
import os
import threading
from typing import Any

import redis
import redis.asyncio
from django.conf import settings
from redis.backoff import NoBackoff
from redis.retry import Retry


@functools.cache
def redis_client() -> redis.Redis:
    return redis.Redis.from_url(
        settings.REDIS_URL, socket_timeout=2, socket_connect_timeout=2, retry=Retry(NoBackoff(), 1)
    )


_own = threading.local()


def send_command(*command: Any) -> None:
    """Send a command that may safely arrive twice.

    It uses this thread's own connection, because the client's pool would cost more than the
    command.
    """
    if getattr(_own, "pid", None) != os.getpid():
        _own.pid, _own.link = os.getpid(), redis_client().connection_pool.make_connection()
    for is_last_try in (False, True):
        try:
            _own.link.send_command(*command)
            _own.link.read_response()
            return
        except redis.ConnectionError:
            if is_last_try:
                raise
