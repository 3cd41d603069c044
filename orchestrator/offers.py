"""The tools that a task may call, ready to hand to a provider."""

import re
from collections.abc import Iterator
from typing import Any

from orchestrator.formats import FORMATS, Offer
from orchestrator.gate import TaskState
from orchestrator.gate.permission import permitted_tools
from plumbing import jsontext
from plumbing.text import listing
from registry.policy.compiled import Policy, Tool
from registry.policy.names import wire_name
from registry.policy.schemas import map_schema

LIST_FORMATS = [*FORMATS, "mcp"]
_CHARS_PER_TOKEN = 4


def tool_list(policy: Policy, task: TaskState, format_name: str) -> dict[str, Any]:
    offers = [offer for tool in permitted_tools(policy, task) for offer in _offers(tool)]
    tools = list(map(_mcp, offers)) if format_name == "mcp" else FORMATS[format_name].offer(offers)
    tokens = len(jsontext.dumps(tools)) // _CHARS_PER_TOKEN
    return {"tools": tools, "footprint": {"tools": len(offers), "tokens": tokens}}


def _offers(tool: Tool) -> Iterator[Offer]:
    schema = {**tool.spec.input_schema, "type": "object"}
    yield _offer(tool, tool.name, tool.spec.description, schema)
    if tool.batch:
        about = f"Makes up to {tool.batch.max_items} calls to {tool.wire_name}, one for each item."
        yield _offer(tool, tool.batch_name, about, _items_schema(schema, tool.batch.max_items))


def _offer(tool: Tool, name: str, description: str, schema: dict[str, Any]) -> Offer:
    contract = tool.spec.orchestration.document() | {
        "mode": tool.mode,
        "error_mode": tool.error_mode,
    }
    if tool.batch:
        # Where the upstream takes them is none of the model's business.
        contract["batch"] = {"max_items": tool.batch.max_items}
    return Offer(
        name=name,
        wire_name=wire_name(name),
        description=description,
        schema=schema | {"x-orchestration": contract},
        plain_description=f"{description} {_contract_sentence(tool)}".strip(),
        plain_schema=map_schema(schema, _without_extensions),
        operation=tool.spec.operation,
        risk=tool.risk,
        idempotent=tool.safe_to_repeat,
    )


def _contract_sentence(tool: Tool) -> str:
    if tool.sequential:
        clauses = ["Calls to it run one at a time, in order"]
    elif tool.task_limit:
        clauses = [f"Up to {tool.task_limit} calls to it run in parallel"]
    else:
        clauses = ["Calls to it can run in parallel"]
    for dependency in tool.depends_on:
        fields = f" to get {listing(dependency.required_fields)}" * bool(dependency.required_fields)
        clauses.append(f"call {wire_name(dependency.tool)} first{fields}")
    if tool.error_mode == "fail-fast":
        clauses.append("a failure stops the rest")
    return "; ".join(clauses) + "."


def _items_schema(schema: dict[str, Any], most: int) -> dict[str, Any]:
    """Definitions stay at the root, and other references follow the schema to its new place."""

    def moved(node: dict[str, Any]) -> dict[str, Any]:
        reference = node.get("$ref", "")
        if re.match(r"#(/(?!\$defs/|definitions/)|$)", reference):
            return node | {"$ref": f"#/properties/items/items{reference[1:]}"}
        return node

    item = map_schema(schema, moved)
    root = {key: item.pop(key) for key in ("$schema", "$id", "$defs", "definitions") if key in item}
    items = {"type": "array", "minItems": 1, "maxItems": most, "items": item}
    return root | {"type": "object", "required": ["items"], "properties": {"items": items}}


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
