"""The queue's socket. It only says "look again": pages fetch the facts as ordinary requests."""

import logging
from typing import Any
from urllib.parse import urlsplit

from asgiref.sync import async_to_sync
from channels.generic.websocket import AsyncWebsocketConsumer
from channels.layers import get_channel_layer
from redis import RedisError

from registry.roles import DECIDE

logger = logging.getLogger(__name__)

_GROUP = "queue"


def ring_queues(**_: Any) -> None:
    layer = get_channel_layer()
    assert layer
    try:
        async_to_sync(layer.group_send)(_GROUP, {"type": "queue.changed"})
    except (RedisError, OSError) as error:
        logger.warning("Could not tell open queues of a change: %s", error)


class QueueSocket(AsyncWebsocketConsumer):
    groups = [_GROUP]

    async def connect(self) -> None:
        headers = dict(self.scope["headers"])
        # A browser sends our cookies with a socket that any other site opens.
        same_origin = urlsplit(headers.get(b"origin", b"")).netloc == headers.get(b"host")
        user: Any = self.scope["user"]
        if same_origin and user.is_authenticated and user.has_perm(DECIDE):
            await self.accept()
        else:
            await self.close()

    async def queue_changed(self, event: dict[str, Any]) -> None:
        await self.send("changed")
