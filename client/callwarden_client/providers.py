"""Recognising a provider SDK's response, without importing any SDK."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Said:
    format: str
    # The part that the gateway reads, and the same as entries of the next request's conversation.
    message: Any
    history: list[Any]


def recognise(response: Any, format: str | None = None) -> Said:
    """`response` is a whole response or its message, as an SDK object or as plain JSON."""
    match plain := _plain(response):
        case str():
            return Said("text", plain, [{"role": "assistant", "content": plain}])
        case {"choices": [{"message": message}, *_]} | {"message": {"role": _} as message}:
            return Said("openai", message, [message])
        case {"output": list(items)}:
            return Said("openai-responses", items, items)
        case {"candidates": [{"content": {"parts": _} as content}, *_]} | ({"parts": _} as content):
            return Said("gemini", content, [content])
        case {"steps": list(steps)}:
            return Said("gemini-interactions", steps, steps)
        case {"role": _, "content": list(blocks)} if (
            "tool_calls" not in plain and format != "openai"
        ):
            message = {"role": "assistant", "content": blocks}
            return Said("anthropic", message, [message])
        case {"role": _}:
            return Said(format or "openai", plain, [plain])
        case list() if format:
            return Said(format, plain, plain)
    raise ValueError(
        f"No message found in this {type(response).__name__}. Pass a response, or name a format."
    )


def _plain(value: Any) -> Any:
    if hasattr(value, "model_dump"):
        return value.model_dump(mode="json", exclude_none=True, by_alias=True)
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return value
