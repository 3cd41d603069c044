"""Convert schemas for providers' strict modes, which take only part of JSON Schema.

What does not fit moves into the description, and the gate still validates against the original. A
tool whose shape cannot be expressed at all is offered without strict.
"""

import graphlib
from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from orchestrator.formats import ListedTool
from plumbing import jsontext
from registry.policy.schemas import map_schema

_COMMON = {
    "type",
    "properties",
    "required",
    "additionalProperties",
    "items",
    "anyOf",
    "enum",
    "const",
    "$ref",
    "$defs",
    "definitions",
    "title",
    "description",
}
_FORMATS = {"date-time", "time", "date", "duration", "email", "hostname", "ipv4", "ipv6", "uuid"}
_STRUCTURE = {
    "allOf",
    "not",
    "if",
    "then",
    "else",
    "patternProperties",
    "prefixItems",
    "dependentSchemas",
    "dependencies",
    "$dynamicRef",
    "contains",
    "propertyNames",
    "unevaluatedProperties",
    "unevaluatedItems",
}


@dataclass(frozen=True)
class Dialect:
    keywords: set[str]
    # Every property must be required, so an optional one takes null instead.
    all_required: bool
    # Limits over all the strict tools of a request.
    limits: dict[str, int]


_OPENAI = Dialect(
    _COMMON
    | {
        "minimum",
        "maximum",
        "exclusiveMinimum",
        "exclusiveMaximum",
        "multipleOf",
        "minItems",
        "maxItems",
    },
    all_required=True,
    limits={},
)
_ANTHROPIC = Dialect(
    _COMMON | {"default"},
    all_required=False,
    limits={"tools": 20, "optional": 24, "unions": 16, "recursive": 0},
)
DIALECTS = {"openai": _OPENAI, "openai-responses": _OPENAI, "anthropic": _ANTHROPIC}


class _Inexpressible(Exception):
    pass


def made_strict(listed_tools: list[ListedTool], format_name: str) -> list[ListedTool]:
    dialect, result = DIALECTS[format_name], []
    used: Counter[str] = Counter()
    for listed in listed_tools:
        needs = Counter(tools=1, recursive=_is_recursive(listed.plain_schema))
        try:
            root = {"properties": {}, **listed.plain_schema}
            schema = map_schema(root, partial(_convert, dialect=dialect, needs=needs))
            if any(used[name] + needs[name] > most for name, most in dialect.limits.items()):
                raise _Inexpressible
        except _Inexpressible:
            result.append(listed)
        else:
            used += needs
            result.append(replace(listed, plain_schema=schema, strict=True))
    return result


def _convert(node: dict[str, Any], *, dialect: Dialect, needs: Counter[str]) -> dict[str, Any]:
    if "oneOf" in node and "anyOf" not in node:
        node["anyOf"] = node.pop("oneOf")
    kinds = node["type"] if isinstance(node.get("type"), list) else [node.get("type")]
    children = [*node.get("properties", {}).values(), *node.get("anyOf", []), node.get("items", {})]
    if (
        node.keys() & {*_STRUCTURE, "oneOf"}
        or not node.keys() & {"type", "anyOf", "$ref", "enum", "const"}
        or not all(isinstance(child, dict) for child in children)
        or ("array" in kinds and "items" not in node)
        or ("object" in kinds and ("properties" not in node or node.get("additionalProperties")))
    ):
        raise _Inexpressible
    if "$ref" in node:
        return {"$ref": node["$ref"]}
    needs["unions"] += "anyOf" in node or len(kinds) > 1
    if "properties" in node:
        optional = [name for name in node["properties"] if name not in node.get("required", [])]
        needs["optional"] += len(optional)
        node["additionalProperties"] = False
        if dialect.all_required:
            node["required"] = list(node["properties"])
            node["properties"] |= {name: _or_null(node["properties"][name]) for name in optional}
    kept = {
        k: v for k, v in node.items() if k in dialect.keywords or (k == "format" and v in _FORMATS)
    }
    if moved := {key: value for key, value in node.items() if key not in kept}:
        kept["description"] = f"{node.get('description', '')} {jsontext.dumps(moved)}".strip()
    return kept


def _or_null(schema: dict[str, Any]) -> dict[str, Any]:
    about = {key: schema.pop(key) for key in ("description",) if key in schema}
    options = (
        schema["anyOf"] if schema.keys() <= {"anyOf", "title"} and "anyOf" in schema else [schema]
    )
    return {"anyOf": [*(o for o in options if o != {"type": "null"}), {"type": "null"}], **about}


def _is_recursive(schema: dict[str, Any]) -> bool:
    def references(node: Any) -> set[str]:
        found: set[str] = set()
        map_schema(node, lambda inner: found.add(inner.get("$ref", "")))
        return found

    graph = {
        f"#/{key}/{name}": references(inner)
        for key in ("$defs", "definitions")
        for name, inner in schema.get(key, {}).items()
    }
    try:
        graphlib.TopologicalSorter(graph | {"#": references(schema)}).prepare()
    except graphlib.CycleError:
        return True
    return False
