"""Read and write Anthropic's Messages format."""

from typing import Any

from orchestrator.formats.base import (
    CallAnswer,
    Format,
    ListedTool,
    an_object,
    kind_of,
    objects,
    read_call,
)
from orchestrator.formats.media import COMMON_TYPES, MediaLimits
from orchestrator.formats.stop_reasons import ended_by
from orchestrator.gate import ProposedCall

_MEDIA = MediaLimits(("image/gif", *COMMON_TYPES), max_chars=5 * 1024 * 1024, max_pixels=8000)


def _content(answer: CallAnswer) -> str | list[dict[str, Any]]:
    text, files = _MEDIA.split(answer)
    blocks = [
        {
            "type": file.family,
            "source": {"type": "base64", "media_type": file.media_type, "data": file.data},
        }
        for file in files
    ]
    return [{"type": "text", "text": text}, *blocks] if blocks else text


class Anthropic(Format):
    def read_calls(self, message: Any) -> list[ProposedCall]:
        content = an_object(message, "message").get("content")
        if isinstance(content, str):
            return []
        calls = [
            read_call(
                block.get("name"),
                block.get("input"),
                id=block.get("id"),
                kind=kind_of("function", toolset_name=block.get("toolset_name")),
                owner=block.get("toolset_name"),
            )
            for block in objects(content, "message.content")
            if block.get("type") == "tool_use"
        ]
        # A whole response is a message too.
        return ended_by(message.get("stop_reason"), calls)

    def write_answers(self, answers: list[CallAnswer]) -> list[dict[str, Any]]:
        results = [
            {
                "type": "tool_result",
                "tool_use_id": answer.id,
                "content": _content(answer),
                "is_error": not answer.succeeded,
                **answer.echoed,
            }
            for answer in answers
        ]
        return [{"role": "user", "content": results}]

    def write_tool_list(self, tools: list[ListedTool]) -> list[dict[str, Any]]:
        return [
            {
                "name": t.wire_name,
                "description": t.plain_description,
                "input_schema": t.plain_schema,
            }
            | ({"strict": True} if t.strict else {})
            for t in tools
        ]
