"""Gemini's generateContent and Interactions formats."""

from typing import Any

from orchestrator.formats.base import Format, Offer, Reply, an_object, objects, only_one, proposal
from orchestrator.formats.stop_reasons import CUT_OFF
from orchestrator.gate import Proposal

# A streamed call carries these until its arguments have been put together.
_STILL_STREAMING = ("willContinue", "will_continue", "partialArgs", "partial_args")


def _fault_of(call: dict[str, Any]) -> str:
    return CUT_OFF if any(map(call.get, _STILL_STREAMING)) else ""


class Gemini(Format):
    def read(self, message: Any) -> list[Proposal]:
        parts = objects(an_object(message, "message").get("parts"), "message.parts")
        # The REST API writes camelCase; the SDK's own dump writes snake_case.
        found = (only_one(part, "functionCall", "function_call") for part in parts)
        calls = (an_object(call, "functionCall") for call in found if call is not None)
        return [
            proposal(call.get("name"), call.get("args"), id=call.get("id"), fault=_fault_of(call))
            for call in calls
        ]

    def answer(self, replies: list[Reply]) -> list[dict[str, Any]]:
        return [{"role": "user", "parts": [{"functionResponse": self._part(r)} for r in replies]}]

    def _part(self, reply: Reply) -> dict[str, Any]:
        response = {"output" if reply.succeeded else "error": reply.text}
        return ({"id": reply.id} if reply.id else {}) | {"name": reply.name, "response": response}

    def offer(self, tools: list[Offer]) -> list[dict[str, Any]]:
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
    def read(self, message: Any) -> list[Proposal]:
        return [
            proposal(step.get("name"), step.get("arguments"), id=step.get("id"))
            for step in objects(message, "message (the interaction's steps)")
            if step.get("type") == "function_call"
        ]

    def answer(self, replies: list[Reply]) -> list[dict[str, Any]]:
        return [
            {
                "type": "function_result",
                "call_id": reply.id,
                "name": reply.name,
                "result": reply.text,
                "is_error": not reply.succeeded,
            }
            for reply in replies
        ]

    def offer(self, tools: list[Offer]) -> list[dict[str, Any]]:
        return [
            {
                "type": "function",
                "name": tool.wire_name,
                "description": tool.plain_description,
                "parameters": tool.plain_schema,
            }
            for tool in tools
        ]
