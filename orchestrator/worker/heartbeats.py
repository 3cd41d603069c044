"""Track which workers are alive. Each says so in Redis every second."""

import contextlib
import functools
import re
import time
from typing import Any

from django.conf import settings
from redis import RedisError

from plumbing.redis_connection import redis_client

HEARTBEAT_S = 1.0
_KEY = "callwarden:workers"
_ALIVE_FOR_S = 5 * HEARTBEAT_S


def _member(name: str) -> str:
    return f"{settings.WORKER_PROCESSES} {name}"


def announce(name: str) -> None:
    with contextlib.suppress(RedisError), redis_client().pipeline() as commands:
        commands.zremrangebyscore(_KEY, 0, time.time())
        commands.zadd(_KEY, {_member(name): time.time() + _ALIVE_FOR_S})
        commands.execute()


def withdraw(name: str) -> None:
    with contextlib.suppress(RedisError):
        redis_client().zrem(_KEY, _member(name))


def alive() -> list[int]:
    """Return the number of processes of each living worker. Raise RedisError when Redis is down."""
    members: Any = redis_client().zrangebyscore(_KEY, time.time(), "+inf")
    # A heartbeat is whatever somebody wrote to Redis.
    return [int(found[0]) for member in members if (found := re.match(rb"[0-9]{1,6} ", member))]


def processes() -> int:
    """Return how many calls can run at once over all workers, counting at least this worker."""
    return _processes_during(int(time.monotonic() / _ALIVE_FOR_S))


@functools.lru_cache(maxsize=1)
def _processes_during(period: int) -> int:
    try:
        return max(sum(alive()), int(settings.WORKER_PROCESSES))
    except RedisError:
        return int(settings.WORKER_PROCESSES)
