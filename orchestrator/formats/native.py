"""Callwarden's own format."""

from typing import Any

from orchestrator.formats.base import Format, Offer, Reply, objects, only_one, proposal
from orchestrator.gate import Proposal
from plumbing.jsontext import brief
from plumbing.text import suggestion

_KEYS = ("tool", "arguments", "params", "id", "reason")


class Native(Format):
    def read(self, message: Any) -> list[Proposal]:
        return [
            proposal(
                call.get("tool"),
                only_one(call, "arguments", "params"),
                id=call.get("id"),
                reason=call.get("reason"),
                fault=_stray_key(call),
            )
            for call in objects(message, "calls")
        ]

    def answer(self, replies: list[Reply]) -> list[dict[str, Any]]:
        return [{"role": "tool", "id": r.id, "tool": r.name, "content": r.text} for r in replies]

    def offer(self, tools: list[Offer]) -> list[dict[str, Any]]:
        return [
            {
                "name": tool.name,
                "wire_name": tool.wire_name,
                "description": tool.description,
                "input_schema": tool.schema,
                "x-orchestration": tool.schema["x-orchestration"],
                "operation": tool.operation,
                "risk": tool.risk,
            }
            for tool in tools
        ]


def _stray_key(call: dict[str, Any]) -> str:
    """With `args` ignored, the call would run without the arguments that were meant for it."""
    for key in call.keys() - _KEYS:
        return f"A call has no key {brief(key)}.{suggestion(key, _KEYS)} Use tool and arguments"
    return ""
