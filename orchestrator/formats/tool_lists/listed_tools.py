"""Describe one tool to a model, with its batch form if it has one."""

import re
from dataclasses import replace
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

from orchestrator.built_in_tools import BUILT_IN
from orchestrator.formats import ListedTool
from orchestrator.formats.tool_lists import reference_loops
from orchestrator.formats.tool_lists.argument_aliases import with_aliases
from orchestrator.formats.tool_lists.plain_root import with_plain_root
from orchestrator.formats.tool_lists.portable_schemas import DEFINITIONS, portable, with_note
from orchestrator.gate.argument_names import aliases_of
from plumbing.text import listing
from registry.policy.compiled import Tool
from registry.policy.names import wire_name
from registry.policy.schemas import map_direct_subschemas, map_schema

_MAX_OPENAI_DESCRIPTION_CHARS = 1024
# Providers take a schema that names one of these drafts, if it also reads as 2020-12.
_RECENT_DRAFT = re.compile(r"draft-07|2019-09|2020-12")
_LISTED: WeakKeyDictionary[Tool, list[ListedTool]] = WeakKeyDictionary()


def listed_tools_of(tool: Tool, format_name: str = "text") -> list[ListedTool]:
    if tool not in _LISTED:
        _LISTED[tool] = _forms(tool)
    return [_for_provider(listed, format_name) for listed in _LISTED[tool]]


def _forms(tool: Tool) -> list[ListedTool]:
    # Such a mark would make a client send us headers that only the upstream needs.
    unmarked = map_schema(tool.offered_schema, lambda node: _without(node, "x-mcp-header"))
    own = {**unmarked, "type": "object"}
    schema, forms = with_plain_root(with_aliases(portable(own), aliases_of(tool)))
    listed = [_listed_tool(tool, tool.name, tool.spec.description, forms, own, schema)]
    if tool.batch:
        most = tool.batch.max_items
        about = f"Makes up to {most} calls to {tool.wire_name}, one for each item."
        own, schema = _items_schema(own, most), portable(_items_schema(schema, most))
        listed.append(_listed_tool(tool, tool.batch_name, about, "", own, schema))
    return listed


def _listed_tool(
    tool: Tool, name: str, about: str, forms: str, own: dict[str, Any], schema: dict[str, Any]
) -> ListedTool:
    contract = tool.spec.orchestration.document() | {
        "mode": tool.mode,
        "error_mode": tool.error_mode,
    }
    if tool.batch:
        # Where the upstream takes them is none of the model's business.
        contract["batch"] = {"max_items": tool.batch.max_items}
    for_hosts = reference_loops.without_loops(schema, reference_loops.unavoidable)
    is_recent = _RECENT_DRAFT.search(own.get("$schema", "2020-12"))
    if is_recent and for_hosts == _without(own, "$schema", "$id"):
        for_hosts = own
    elif forms:
        for_hosts = with_note(for_hosts, forms)
    sentence = "" if tool.name in BUILT_IN else _contract_sentence(tool)
    # A description without a full stop would run into our sentence.
    gap = "\n" if about[-1:].isalnum() else " "
    # No reference leads to the definitions below the root any more.
    trim = partial(map_schema, change=lambda node: _without(node, "x-", *DEFINITIONS))
    plain = _without(map_direct_subschemas(schema, lambda _, inner, __: trim(inner)), "x-")
    return ListedTool(
        name=name,
        wire_name=wire_name(name),
        description=about,
        own_schema=own | {"x-orchestration": contract},
        schema=for_hosts | {"x-orchestration": contract},
        plain_description=gap.join(filter(None, [about, forms, sentence])).strip(),
        plain_schema=reference_loops.without_loops(plain, reference_loops.in_place),
        operation=tool.spec.operation,
        risk=tool.risk,
        idempotent=tool.safe_to_repeat,
    )


def _for_provider(listed: ListedTool, format_name: str) -> ListedTool:
    """Apply the limits that only one provider has, and that would cost the others something."""
    schema, about = listed.plain_schema, listed.plain_description
    if format_name.startswith("gemini"):
        schema = reference_loops.without_loops(schema, reference_loops.unavoidable)
    if format_name.startswith("openai") and len(about) > _MAX_OPENAI_DESCRIPTION_CHARS:
        # The schema's own description has no such limit, so the text goes on there.
        start = about[: _MAX_OPENAI_DESCRIPTION_CHARS - 1]
        start = start.rpartition(" ")[0] or start
        rest = f"…{about[len(start) :]} {schema.get('description', '')}".strip()
        schema, about = schema | {"description": rest}, f"{start}…"
    return replace(listed, plain_schema=schema, plain_description=about)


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
    root = {key: item.pop(key) for key in ("$schema", "$id", *DEFINITIONS) if key in item}
    items = {"type": "array", "minItems": 1, "maxItems": most, "items": item}
    return root | {"type": "object", "required": ["items"], "properties": {"items": items}}


def _without(node: dict[str, Any], *starts: str) -> dict[str, Any]:
    return {key: value for key, value in node.items() if not key.startswith(starts)}
