"""The queue's socket. It only says "look again": pages fetch the facts as ordinary requests."""

import hashlib
import logging
from typing import Any
from urllib.parse import urlsplit

from asgiref.sync import async_to_sync
from channels.generic.websocket import AsyncWebsocketConsumer
from channels.layers import get_channel_layer
from redis import RedisError

from approvals.queue import groups_of
from registry.roles import DECIDE

logger = logging.getLogger(__name__)


def _layer_group(reviewer_group: str) -> str:
    """The layer allows few characters in a name."""
    return f"queue.{hashlib.sha256(reviewer_group.encode()).hexdigest()[:32]}"


def ring_queues(groups: set[str], **_: Any) -> None:
    layer = get_channel_layer()
    assert layer

    async def ring() -> None:
        for group in groups:
            await layer.group_send(_layer_group(group), {"type": "queue.changed"})

    try:
        async_to_sync(ring)()
    except (RedisError, OSError) as error:
        logger.warning("Could not tell open queues of a change: %s", error)


class QueueSocket(AsyncWebsocketConsumer):
    """Rings only for calls that are routed to this reviewer's groups."""

    async def connect(self) -> None:
        headers = dict(self.scope["headers"])
        # A browser sends our cookies with a socket that any other site opens.
        same_origin = urlsplit(headers.get(b"origin", b"")).netloc == headers.get(b"host")
        user: Any = self.scope["user"]
        if not (same_origin and user.is_authenticated and user.has_perm(DECIDE)):
            await self.close()
            return
        self.groups = [_layer_group(group) for group in groups_of(user)]
        for group in self.groups:
            await self.channel_layer.group_add(group, self.channel_name)
        await self.accept()

    async def queue_changed(self, event: dict[str, Any]) -> None:
        await self.send("changed")
