"""These helpers write calls as each provider does, and check our answers with its own SDK."""

import functools
import json
from collections.abc import Iterator

import anthropic.types
from google.genai import interactions
from google.genai import types as gemini
from openai.types import chat, responses
from pydantic import TypeAdapter

_adapter = functools.cache(TypeAdapter)


def accepted(kind, value):
    def consume(checked):
        # Pydantic checks an Iterable field only as it is read.
        if isinstance(checked, dict):
            consume(list(checked.values()))
        elif isinstance(checked, list | Iterator):
            for item in checked:
                consume(item)

    consume(_adapter(kind).validate_python(value, extra="forbid"))
    return value


def message(format_name, calls):
    """Return a model's message that makes these calls, each given as (id, name, arguments)."""
    match format_name:
        case "openai":
            made = [
                {"id": i, "type": "function", "function": {"name": n, "arguments": json.dumps(a)}}
                for i, n, a in calls
            ]
            return {"role": "assistant", "content": None, "tool_calls": made}
        case "openai-responses":
            return [{"type": "reasoning", "id": "rs_1", "summary": []}] + [
                {
                    "type": "function_call",
                    "id": "fc",
                    "call_id": i,
                    "name": n,
                    "arguments": json.dumps(a),
                }
                for i, n, a in calls
            ]
        case "anthropic":
            made = [{"type": "tool_use", "id": i, "name": n, "input": a} for i, n, a in calls]
            return {"role": "assistant", "content": [{"type": "text", "text": "On it."}, *made]}
        case "gemini":
            made = [{"functionCall": {"id": i, "name": n, "args": a}} for i, n, a in calls]
            return {"role": "model", "parts": [{"text": "On it."}, *made]}
        case "gemini-interactions":
            return [
                {"type": "function_call", "id": i, "name": n, "arguments": a} for i, n, a in calls
            ]


def replies(format_name, messages):
    """Check the messages against the provider's types, and return (id, text) for each answer."""
    match format_name:
        case "openai":
            accepted(list[chat.ChatCompletionToolMessageParam], messages)
            return [(m["tool_call_id"], m["content"]) for m in messages]
        case "openai-responses":
            accepted(list[responses.response_input_param.FunctionCallOutput], messages)
            return [(m["call_id"], m["output"]) for m in messages]
        case "anthropic":
            [only] = accepted(list[anthropic.types.MessageParam], messages)
            blocks = accepted(list[anthropic.types.ToolResultBlockParam], only["content"])
            return [(block["tool_use_id"], block["content"]) for block in blocks]
        case "gemini":
            [only] = messages
            parts = [part.function_response for part in gemini.Content.model_validate(only).parts]
            return [(part.id, *part.response.values()) for part in parts]
        case "gemini-interactions":
            steps = accepted(list[interactions.FunctionResultStep], messages)
            return [(step["call_id"], step["result"]) for step in steps]


TOOL_TYPES = {
    "openai": chat.ChatCompletionFunctionToolParam,
    "openai-responses": responses.FunctionToolParam,
    "anthropic": anthropic.types.ToolParam,
    "gemini": gemini.Tool,
    "gemini-interactions": interactions.Function,
}
PROVIDERS = list(TOOL_TYPES)
