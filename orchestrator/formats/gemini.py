"""Read and write Gemini's generateContent and Interactions formats."""

from dataclasses import replace
from typing import Any

from orchestrator.formats.base import (
    CallAnswer,
    Format,
    ListedTool,
    an_object,
    objects,
    only_one,
    read_call,
)
from orchestrator.formats.media import COMMON_TYPES, MediaLimits
from orchestrator.formats.stop_reasons import CUT_OFF
from orchestrator.gate import ProposedCall

# A streamed call carries these until its arguments have been put together.
_STILL_STREAMING = ("willContinue", "will_continue", "partialArgs", "partial_args")
_MAX_TOOLS = 512
_MEDIA = MediaLimits(COMMON_TYPES, max_chars=7_000_000)
_AUDIO_TYPES = ("audio/flac", "audio/mpeg", "audio/ogg", "audio/wav")
_INTERACTION_MEDIA = replace(_MEDIA, types=(*COMMON_TYPES, *_AUDIO_TYPES))


def _fault_of(call: dict[str, Any]) -> str:
    return CUT_OFF if any(map(call.get, _STILL_STREAMING)) else ""


class Gemini(Format):
    max_tools = _MAX_TOOLS

    def read_calls(self, message: Any) -> list[ProposedCall]:
        parts = an_object(message, "message").get("parts")
        if parts is None and message.keys() <= {"role", "parts"}:
            # A model that said nothing, or was stopped at once, leaves its parts out.
            return []
        parts = objects(parts, "message.parts")
        # The REST API writes camelCase; the SDK's own dump writes snake_case.
        found = (only_one(part, "functionCall", "function_call") for part in parts)
        calls = (an_object(call, "functionCall") for call in found if call is not None)
        return [
            read_call(call.get("name"), call.get("args"), id=call.get("id"), fault=_fault_of(call))
            for call in calls
        ]

    def write_answers(self, answers: list[CallAnswer]) -> list[dict[str, Any]]:
        return [{"role": "user", "parts": [{"functionResponse": self._part(r)} for r in answers]}]

    def _part(self, answer: CallAnswer) -> dict[str, Any]:
        text, files = _MEDIA.split(answer)
        parts = [{"inlineData": {"mimeType": f.media_type, "data": f.data}} for f in files]
        return {
            **({"id": answer.id} if answer.id else {}),
            "name": answer.name,
            "response": {"output" if answer.succeeded else "error": text},
            **({"parts": parts} if parts else {}),
        }

    def write_tool_list(self, tools: list[ListedTool]) -> list[dict[str, Any]]:
        declarations = [
            {
                "name": tool.wire_name,
                "description": tool.plain_description,
                "parametersJsonSchema": tool.plain_schema,
            }
            for tool in tools
        ]
        return [{"functionDeclarations": declarations}] if tools else []


class GeminiInteractions(Format):
    max_tools = _MAX_TOOLS

    def read_calls(self, message: Any) -> list[ProposedCall]:
        return [
            read_call(step.get("name"), step.get("arguments"), id=step.get("id"))
            for step in objects(message, "message (the interaction's steps)")
            if step.get("type") == "function_call"
        ]

    def write_answers(self, answers: list[CallAnswer]) -> list[dict[str, Any]]:
        return [
            {
                "type": "function_result",
                "call_id": answer.id,
                "name": answer.name,
                "result": self._result(answer),
                "is_error": not answer.succeeded,
            }
            for answer in answers
        ]

    def _result(self, answer: CallAnswer) -> str | list[dict[str, Any]]:
        text, files = _INTERACTION_MEDIA.split(answer)
        blocks = [{"type": f.family, "mime_type": f.media_type, "data": f.data} for f in files]
        return [{"type": "text", "text": text}, *blocks] if blocks else text

    def write_tool_list(self, tools: list[ListedTool]) -> list[dict[str, Any]]:
        return [
            {
                "type": "function",
                "name": tool.wire_name,
                "description": tool.plain_description,
                "parameters": tool.plain_schema,
            }
            for tool in tools
        ]
