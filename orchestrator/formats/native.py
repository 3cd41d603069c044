"""Read and write Callwarden's own format."""

from typing import Any

from orchestrator.formats.base import CallAnswer, Format, ListedTool, objects, only_one, read_call
from orchestrator.gate import ProposedCall
from plumbing.jsontext import brief
from plumbing.text import suggestion

_KEYS = ("tool", "arguments", "params", "id", "reason")


class Native(Format):
    def read_calls(self, message: Any) -> list[ProposedCall]:
        return [
            read_call(
                call.get("tool"),
                only_one(call, "arguments", "params"),
                id=call.get("id"),
                reason=call.get("reason"),
                fault=_stray_key(call),
                knows_aliases=False,
            )
            for call in objects(message, "calls")
        ]

    def write_answers(self, answers: list[CallAnswer]) -> list[dict[str, Any]]:
        return [{"role": "tool", "id": r.id, "tool": r.name, "content": r.text} for r in answers]

    def write_tool_list(self, tools: list[ListedTool]) -> list[dict[str, Any]]:
        return [
            {
                "name": tool.name,
                "wire_name": tool.wire_name,
                "description": tool.description,
                "input_schema": tool.own_schema,
                "x-orchestration": tool.own_schema["x-orchestration"],
                "operation": tool.operation,
                "risk": tool.risk,
            }
            for tool in tools
        ]


def _stray_key(call: dict[str, Any]) -> str:
    """Return a fault if the call has an unknown key.

    With a key such as `args` ignored, the call would run without the arguments that were meant for
    it.
    """
    for key in call.keys() - _KEYS:
        return f"A call has no key {brief(key)}.{suggestion(key, _KEYS)} Use tool and arguments"
    return ""
