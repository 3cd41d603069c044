"""Wake waiting requests in any process, through Redis.

A wake-up only names a topic, and waiters also poll the database, so a lost one is only a delay.
"""

import asyncio
import contextlib
import logging
from collections import OrderedDict, defaultdict

import redis
import redis.asyncio
from django.conf import settings

from plumbing.redis_connection import send_command

logger = logging.getLogger(__name__)

# Processes of an earlier release use this name too, during a rolling restart.
_CHANNEL = "callwarden:doorbell"
_REMEMBERED_WAKEUPS = 10_000
# A waiter polls this often, in case a process died between its commit and its wake-up. It polls
# less often the longer it has waited, since thousands may wait for a person.
_FIRST_POLL_S, _SLOWEST_POLL_S = 10.0, 60.0
_POLL_WITHOUT_REDIS_S = 0.5


def wake(topic: str) -> None:
    try:
        send_command("PUBLISH", _CHANNEL, topic)
    except redis.RedisError as error:
        logger.warning("Could not wake waiting requests: %s", error)


class WakeupListener:
    """Listen for wake-ups, on one Redis connection for all the waiters of an event loop."""

    def __init__(self) -> None:
        self._count = 0
        self._forgotten_up_to = 0
        self._wakeups: OrderedDict[str, int] = OrderedDict()
        self._waiters: defaultdict[str, set[asyncio.Event]] = defaultdict(set)
        self._listener: asyncio.Task[None] | None = None
        self._connected = False

    def mark(self) -> int:
        """Return a mark to wait from.

        Take it before reading state, so that no wake-up falls in between.
        """
        if self._listener is None:
            self._listener = asyncio.create_task(self._listen())
        return self._count

    async def wait(self, topic: str, *, since: int, timeout: float, waited_s: float = 0) -> None:
        """Return when `topic` may have changed since the mark, or after `timeout` at the latest."""
        if self._wakeups.get(topic, self._forgotten_up_to) > since:
            return
        woken = asyncio.Event()
        self._waiters[topic].add(woken)
        patience = min(_FIRST_POLL_S + 2 * waited_s, _SLOWEST_POLL_S)
        patience = patience if self._connected else _POLL_WITHOUT_REDIS_S
        try:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(min(timeout, patience)):
                    await woken.wait()
        finally:
            self._waiters[topic].discard(woken)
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
                            self._received(message["data"])
                        else:
                            self._set_connected(True)
            except (redis.RedisError, OSError):
                if self._connected:
                    self._set_connected(False)
                await asyncio.sleep(_POLL_WITHOUT_REDIS_S)

    def _received(self, topic: str) -> None:
        self._count += 1
        self._wakeups[topic] = self._count
        self._wakeups.move_to_end(topic)
        if len(self._wakeups) > _REMEMBERED_WAKEUPS:
            _, self._forgotten_up_to = self._wakeups.popitem(last=False)
        for woken in self._waiters.get(topic, ()):
            woken.set()

    def _set_connected(self, connected: bool) -> None:
        """Wake everybody when the connection comes or goes, as a wake-up may have been missed."""
        self._connected = connected
        self._count += 1
        self._forgotten_up_to = self._count
        self._wakeups.clear()
        for waiters in self._waiters.values():
            for woken in waiters:
                woken.set()
