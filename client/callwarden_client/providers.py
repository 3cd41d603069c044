"""Recognise a provider SDK's response, without importing any SDK."""

from dataclasses import dataclass, replace
from typing import Any

# Where the providers say why the model stopped. vLLM has a `stop_reason` of its own beside OpenAI's
# key, which holds the text that it stopped at.
_STOP_KEYS = ("finish_reason", "finishReason", "stop_reason", "done_reason", "status")


@dataclass(frozen=True)
class Said:
    format: str
    # The part that the gateway reads, and the same as entries of the next request's conversation.
    message: Any
    history: list[Any]
    stop_reason: str | None = None


def recognise(response: Any, format: str | None = None) -> Said:
    """Find the format of a response or its message, given as an SDK object or as JSON."""
    plain = _plain(response)
    if not (found := _message_in(plain, format)):
        kind = type(response).__name__
        raise ValueError(f"No message found in this {kind}. Pass a response, or name a format.")
    return replace(found, stop_reason=_stop_reason(plain))


def _message_in(plain: Any, format: str | None) -> Said | None:
    match plain:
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
    return None


def _stop_reason(plain: Any) -> str | None:
    match plain:
        case {"choices": [choice, *_]} | {"candidates": [choice, *_]}:
            return _stop_reason(choice)
        case dict():
            return next((plain[key] for key in _STOP_KEYS if isinstance(plain.get(key), str)), None)
    return None


def _plain(value: Any) -> Any:
    if hasattr(value, "model_dump"):
        return value.model_dump(mode="json", exclude_none=True, by_alias=True)
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return value
