"""Recognise a provider SDK's response, without importing any SDK."""

from dataclasses import dataclass, replace
from typing import Any

# Where the providers say why the model stopped. vLLM has a `stop_reason` of its own beside OpenAI's
# key, which holds the text that it stopped at.
_STOP_KEYS = ("finish_reason", "finishReason", "stop_reason", "done_reason", "status")
_PARSED_KEYS = ("parsed", "parsed_arguments", "parsed_output")
_GEMINI_KEYS = {"candidates", "parts", "promptFeedback", "prompt_feedback"}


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
            return _one_message("openai", message)
        case {"output": list(items)}:
            return _items("openai-responses", items)
        case {"candidates": [{"content": {"parts": [_, *_]} as content}, *_]} | (
            {"parts": [_, *_]} as content
        ):
            return Said("gemini", content, [content])
        case dict() if plain.keys() & _GEMINI_KEYS or plain.get("role") == "model":
            # The model said nothing, or the prompt was blocked. Gemini takes no empty message back.
            return Said("gemini", {"role": "model", "parts": []}, [])
        case {"steps": list(steps)}:
            return Said("gemini-interactions", steps, steps)
        case {"role": _, "content": list(blocks)} if (
            "tool_calls" not in plain and format != "openai"
        ):
            said = _one_message("anthropic", {"role": "assistant", "content": blocks})
            # Nor does Anthropic.
            return said if blocks else replace(said, history=[])
        case {"role": _}:
            return _one_message(format or "openai", plain)
        case list() if format:
            return _items(format, plain)
    return None


def _one_message(format: str, message: Any) -> Said:
    sendable = _sendable(message)
    return Said(format, sendable, [sendable])


def _items(format: str, items: list[Any]) -> Said:
    sendable = _sendable(items)
    return Said(format, sendable, sendable)


def _sendable(part: Any) -> Any:
    """Drop what an SDK's `parse` or `stream` added, which the provider would refuse."""
    if isinstance(part, list):
        return [_sendable(item) for item in part]
    if not isinstance(part, dict):
        return part
    # A call's own arguments are never entered, since they may have keys of any name.
    return {
        key: _sendable(value) if key in ("content", "tool_calls", "function") else value
        for key, value in part.items()
        if key not in _PARSED_KEYS and (key, value) != ("tool_calls", [])
    }


def _stop_reason(plain: Any) -> str | None:
    match plain:
        case {"choices": [choice, *_]} | {"candidates": [choice, *_]}:
            return _stop_reason(choice)
        case dict():
            return next((plain[key] for key in _STOP_KEYS if isinstance(plain.get(key), str)), None)
    return None


def _plain(value: Any) -> Any:
    if hasattr(value, "model_dump"):
        # A parsed response holds the caller's own types, of which Pydantic would warn.
        return value.model_dump(mode="json", exclude_none=True, by_alias=True, warnings=False)
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return value
