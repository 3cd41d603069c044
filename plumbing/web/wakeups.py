"""Wake waiting requests in any process, through Redis.

A wake-up only names a topic, and waiters also poll the database, so a lost one is only a delay.
"""

import asyncio
import contextlib
import logging
import secrets
from collections import OrderedDict, defaultdict

import redis.asyncio
from django.conf import settings

from plumbing.redis_connection import REDIS_DOWN, on_primary

logger = logging.getLogger(__name__)

# Processes of an earlier release use this name too, during a rolling restart.
_CHANNEL = "callwarden:doorbell"
_REMEMBERED_WAKEUPS = 10_000
# A waiter polls this often, in case a process died between its commit and its wake-up. It polls
# less often the longer it has waited, since thousands may wait for a person.
_FIRST_POLL_S, _SLOWEST_POLL_S = 10.0, 60.0
_POLL_WITHOUT_REDIS_S = 0.5
# After this long without a message, the listener tests whether one would still reach it.
_QUIET_S = 2


def wake(topic: str) -> None:
    try:
        on_primary("PUBLISH", _CHANNEL, topic)
    except REDIS_DOWN as error:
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
            pool = redis.asyncio.ConnectionPool(**settings.REDIS.for_async_pool)
            try:
                async with (
                    redis.asyncio.Redis.from_pool(pool) as client,
                    client.pubsub() as subscription,
                ):
                    await self._follow(subscription)
            except REDIS_DOWN:
                if self._connected:
                    self._set_connected(False)
                await asyncio.sleep(_POLL_WITHOUT_REDIS_S)

    async def _follow(self, subscription: redis.asyncio.client.PubSub) -> None:
        """Pass messages on until the connection fails, goes silent or leads to the wrong server."""
        own_channel = f"{_CHANNEL}:{secrets.token_hex(8)}"
        await subscription.subscribe(_CHANNEL, own_channel)
        is_tested = False
        while (message := await subscription.get_message(timeout=_QUIET_S)) or not is_tested:
            if is_tested := message is None:
                # It goes the way that wake-ups go, which a ping would not.
                await asyncio.to_thread(on_primary, "PUBLISH", own_channel, "")
            elif message["type"] != "message":
                self._set_connected(True)
            elif message["channel"] == _CHANNEL.encode():
                self._received(message["data"].decode(errors="replace"))
        raise redis.TimeoutError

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
