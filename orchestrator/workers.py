"""Which workers are alive. Each says so in Redis every second."""

import contextlib
import time

from redis import RedisError

from plumbing.doorbell import redis_client

HEARTBEAT_S = 1.0
_KEY = "callwarden:workers"
_ALIVE_FOR_S = 5 * HEARTBEAT_S


def announce(name: str) -> None:
    with contextlib.suppress(RedisError), redis_client().pipeline() as commands:
        commands.zremrangebyscore(_KEY, 0, time.time())
        commands.zadd(_KEY, {name: time.time() + _ALIVE_FOR_S})
        commands.execute()


def withdraw(name: str) -> None:
    with contextlib.suppress(RedisError):
        redis_client().zrem(_KEY, name)


def alive() -> int:
    """Raises RedisError when Redis is down."""
    return int(redis_client().zcount(_KEY, time.time(), "+inf"))
