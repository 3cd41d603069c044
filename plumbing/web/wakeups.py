"""Wakes waiting requests in any process. A ring carries no facts, so losing one loses nothing."""

import asyncio
import contextlib
import logging
from collections import OrderedDict, defaultdict

import redis
import redis.asyncio
from django.conf import settings

from plumbing.redis_connection import send_command

logger = logging.getLogger(__name__)

_CHANNEL = "callwarden:doorbell"
_REMEMBERED_RINGS = 10_000
# A waiter looks for itself this often, in case a process died between its commit and its ring.
# It looks less often the longer it has waited, since thousands may wait for a person.
_LOOK_ANYWAY_S, _LOOK_AT_LEAST_EVERY_S = 10.0, 60.0
_LOOK_WHILE_DEAF_S = 0.5


def wake(topic: str) -> None:
    try:
        send_command("PUBLISH", _CHANNEL, topic)
    except redis.RedisError as error:
        logger.warning("Could not ring the doorbell: %s", error)


class WakeupListener:
    """The listening side: one Redis connection for all the waiters of an event loop."""

    def __init__(self) -> None:
        self._count = 0
        self._forgotten_up_to = 0
        self._rings: OrderedDict[str, int] = OrderedDict()
        self._waiters: defaultdict[str, set[asyncio.Event]] = defaultdict(set)
        self._listener: asyncio.Task[None] | None = None
        self._hearing = False

    def mark(self) -> int:
        """Take this before reading state, so that a ring just after the read is not missed."""
        if self._listener is None:
            self._listener = asyncio.create_task(self._listen())
        return self._count

    async def wait(self, topic: str, *, since: int, timeout: float, waited_s: float = 0) -> None:
        """Return when `topic` may have changed since the mark, or after `timeout` at the latest."""
        if self._rings.get(topic, self._forgotten_up_to) > since:
            return
        rung = asyncio.Event()
        self._waiters[topic].add(rung)
        patience = min(_LOOK_ANYWAY_S + 2 * waited_s, _LOOK_AT_LEAST_EVERY_S)
        patience = patience if self._hearing else _LOOK_WHILE_DEAF_S
        try:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(min(timeout, patience)):
                    await rung.wait()
        finally:
            self._waiters[topic].discard(rung)
            if not self._waiters[topic]:
                del self._waiters[topic]

    async def _listen(self) -> None:
        while True:
            client = redis.asyncio.Redis.from_url(
                settings.REDIS_URL,
                decode_responses=True,
                encoding_errors="replace",
                socket_timeout=None,
            )
            try:
                async with client, client.pubsub() as subscription:
                    await subscription.subscribe(_CHANNEL)
                    async for message in subscription.listen():
                        if message["type"] == "message":
                            self._heard(message["data"])
                        else:
                            self._set_hearing(True)
            except (redis.RedisError, OSError):
                if self._hearing:
                    self._set_hearing(False)
                await asyncio.sleep(_LOOK_WHILE_DEAF_S)

    def _heard(self, topic: str) -> None:
        self._count += 1
        self._rings[topic] = self._count
        self._rings.move_to_end(topic)
        if len(self._rings) > _REMEMBERED_RINGS:
            _, self._forgotten_up_to = self._rings.popitem(last=False)
        for rung in self._waiters.get(topic, ()):
            rung.set()

    def _set_hearing(self, hearing: bool) -> None:
        """Any ring may have been missed, so everybody looks again."""
        self._hearing = hearing
        self._count += 1
        self._forgotten_up_to = self._count
        self._rings.clear()
        for waiters in self._waiters.values():
            for rung in waiters:
                rung.set()
