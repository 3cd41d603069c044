"""Serve the live queue's WebSocket.

It only signals a change, and the page then fetches the data.
"""

import hashlib
import logging
from typing import Any
from urllib.parse import urlsplit

from asgiref.sync import async_to_sync
from channels.generic.websocket import AsyncWebsocketConsumer
from channels.layers import get_channel_layer

from approvals.queue import groups_of
from plumbing.redis_connection import REDIS_DOWN, reconnecting
from registry.roles import DECIDE

logger = logging.getLogger(__name__)


def _layer_group(reviewer_group: str) -> str:
    """Return the channel layer's name for a reviewer group.

    It is a hash, as few characters are allowed.
    """
    return f"queue.{hashlib.sha256(reviewer_group.encode()).hexdigest()[:32]}"


def _own_group(person_id: int) -> str:
    return f"person.{person_id}"


def refresh_queues(groups: set[str], **_: Any) -> None:
    _send("queue.changed", [_layer_group(group) for group in groups])


def close_queues(person_id: int, **_: Any) -> None:
    """Close a person's sockets. Their pages connect again, under the rights that they have now."""
    _send("person.changed", [_own_group(person_id)])


def _send(kind: str, layer_groups: list[str]) -> None:
    layer = get_channel_layer()
    assert layer

    async def send() -> None:
        for group in layer_groups:
            await layer.group_send(group, {"type": kind})

    try:
        reconnecting(async_to_sync(send))
    except REDIS_DOWN as error:
        logger.warning("Could not tell open queues of a change: %s", error)


class QueueConsumer(AsyncWebsocketConsumer):
    """Tell one reviewer's page of changes to calls that are routed to their groups."""

    async def connect(self) -> None:
        headers = dict(self.scope["headers"])
        # A browser sends our cookies with a socket that any other site opens.
        same_origin = urlsplit(headers.get(b"origin", b"")).netloc == headers.get(b"host")
        user: Any = self.scope["user"]
        if not (same_origin and user.is_authenticated and user.has_perm(DECIDE)):
            await self.close()
            return
        self.groups = [_own_group(user.pk), *map(_layer_group, groups_of(user))]
        for group in self.groups:
            await self.channel_layer.group_add(group, self.channel_name)
        await self.accept()

    async def queue_changed(self, event: dict[str, Any]) -> None:
        await self.send("changed")

    async def person_changed(self, event: dict[str, Any]) -> None:
        await self.close()
