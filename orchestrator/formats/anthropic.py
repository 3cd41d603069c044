"""Anthropic's Messages format."""

from typing import Any

from orchestrator.formats.base import Format, Offer, Reply, an_object, objects, proposal
from orchestrator.formats.stop_reasons import ended_by
from orchestrator.gate import Proposal

_IMAGE_TYPES = ("image/gif", "image/jpeg", "image/png", "image/webp")


def _content(reply: Reply) -> str | list[dict[str, Any]]:
    images = [
        {
            "type": "image",
            "source": {"type": "base64", "media_type": b["mimeType"], "data": b["data"]},
        }
        for b in reply.attachments
        if b.get("mimeType") in _IMAGE_TYPES and "data" in b
    ]
    return [{"type": "text", "text": reply.text}, *images] if images else reply.text


class Anthropic(Format):
    def read(self, message: Any) -> list[Proposal]:
        content = an_object(message, "message").get("content")
        if isinstance(content, str):
            return []
        calls = [
            proposal(block.get("name"), block.get("input"), id=block.get("id"))
            for block in objects(content, "message.content")
            if block.get("type") == "tool_use"
        ]
        # A whole response is a message too.
        return ended_by(message.get("stop_reason"), calls)

    def answer(self, replies: list[Reply]) -> list[dict[str, Any]]:
        results = [
            {
                "type": "tool_result",
                "tool_use_id": reply.id,
                "content": _content(reply),
                "is_error": not reply.succeeded,
            }
            for reply in replies
        ]
        return [{"role": "user", "content": results}]

    def offer(self, tools: list[Offer]) -> list[dict[str, Any]]:
        return [
            {
                "name": t.wire_name,
                "description": t.plain_description,
                "input_schema": t.plain_schema,
            }
            | ({"strict": True} if t.strict else {})
            for t in tools
        ]
