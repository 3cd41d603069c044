"""Describe one tool to a model, with its batch form if it has one."""

import re
from collections.abc import Iterator
from typing import Any

from orchestrator.built_in_tools import BUILT_IN
from orchestrator.formats import ListedTool
from plumbing.text import listing
from registry.policy.compiled import Tool
from registry.policy.names import wire_name
from registry.policy.schemas import map_schema, top_level


def listed_tools_of(tool: Tool) -> Iterator[ListedTool]:
    # Such a mark would make a client send us headers that only the upstream needs.
    unmarked = map_schema(tool.offered_schema, lambda node: _without(node, "x-mcp-header"))
    schema = {**unmarked, "type": "object"}
    yield _listed_tool(tool, tool.name, tool.spec.description, schema)
    if tool.batch:
        about = f"Makes up to {tool.batch.max_items} calls to {tool.wire_name}, one for each item."
        yield _listed_tool(
            tool, tool.batch_name, about, _items_schema(schema, tool.batch.max_items)
        )


def _listed_tool(tool: Tool, name: str, description: str, schema: dict[str, Any]) -> ListedTool:
    contract = tool.spec.orchestration.document() | {
        "mode": tool.mode,
        "error_mode": tool.error_mode,
    }
    if tool.batch:
        # Where the upstream takes them is none of the model's business.
        contract["batch"] = {"max_items": tool.batch.max_items}
    return ListedTool(
        name=name,
        wire_name=wire_name(name),
        description=description,
        schema=schema | {"x-orchestration": contract},
        plain_description=description
        if tool.name in BUILT_IN
        else f"{description} {_contract_sentence(tool)}".strip(),
        plain_schema=map_schema(
            _with_plain_root(schema), lambda node: _without(node, "x-", "$schema")
        ),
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
    """Wrap a tool's schema for its batch form.

    Definitions stay at the root, and other references follow the schema to its new place.
    """

    def moved(node: dict[str, Any]) -> dict[str, Any]:
        reference = node.get("$ref", "")
        if re.match(r"#(/(?!\$defs/|definitions/)|$)", reference):
            return node | {"$ref": f"#/properties/items/items{reference[1:]}"}
        return node

    item = map_schema(schema, moved)
    root = {key: item.pop(key) for key in ("$schema", "$id", "$defs", "definitions") if key in item}
    items = {"type": "array", "minItems": 1, "maxItems": most, "items": item}
    return root | {"type": "object", "required": ["items"], "properties": {"items": items}}


def _with_plain_root(schema: dict[str, Any]) -> dict[str, Any]:
    """Flatten alternatives at a schema's root into one list of arguments, as providers require."""
    combined = ("allOf", "anyOf", "oneOf", "$ref")
    if schema.keys().isdisjoint(combined):
        return schema
    return _without(schema, *combined) | {"properties": top_level(schema).properties}


def _without(node: dict[str, Any], *starts: str) -> dict[str, Any]:
    return {key: value for key, value in node.items() if not key.startswith(starts)}
