"""The tools that a task may call, ready to hand to a provider."""

from typing import Any

from orchestrator.formats import FORMATS, Offer
from orchestrator.gate import TaskState
from orchestrator.gate.permission import permitted_tools
from plumbing import jsontext
from registry.policy.compiled import Policy, Tool
from registry.policy.schemas import map_schema

LIST_FORMATS = [*FORMATS, "mcp"]
_CHARS_PER_TOKEN = 4


def tool_list(policy: Policy, task: TaskState, format_name: str) -> dict[str, Any]:
    offers = [_offer(tool) for tool in permitted_tools(policy, task)]
    tools = list(map(_mcp, offers)) if format_name == "mcp" else FORMATS[format_name].offer(offers)
    tokens = len(jsontext.dumps(tools)) // _CHARS_PER_TOKEN
    return {"tools": tools, "footprint": {"tools": len(offers), "tokens": tokens}}


def _offer(tool: Tool) -> Offer:
    schema = {**tool.spec.input_schema, "type": "object"}
    return Offer(
        name=tool.name,
        wire_name=tool.wire_name,
        description=tool.spec.description,
        schema=schema,
        plain_schema=map_schema(schema, _without_extensions),
        operation=tool.spec.operation,
        risk=tool.risk,
        idempotent=tool.safe_to_repeat,
    )


def _without_extensions(node: dict[str, Any]) -> dict[str, Any]:
    return {k: v for k, v in node.items() if k != "$schema" and not k.startswith("x-")}


def _mcp(tool: Offer) -> dict[str, Any]:
    return {
        "name": tool.wire_name,
        "description": tool.description,
        "inputSchema": tool.schema,
        "annotations": {
            "readOnlyHint": tool.operation == "read",
            "idempotentHint": tool.idempotent,
        },
    }
