"""Convert schemas for providers' strict modes, which take only part of JSON Schema.

What does not fit moves into the description, and the gate still validates against the original. A
tool whose shape cannot be expressed at all, or that would pass a limit, is offered without strict.
"""

import re
from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from orchestrator.formats import ListedTool
from orchestrator.formats.tool_lists.portable_schemas import (
    DEFINITIONS,
    definition,
    described,
    types_of,
)
from plumbing import jsontext
from registry.policy.schemas import map_schema, subschemas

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
    # Limits on what `_sizes` counts, for each tool and over all the strict tools of a request.
    tool_limits: dict[str, int]
    list_limits: dict[str, int]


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
    tool_limits={
        "properties": 5000,
        "levels": 10,
        "values": 1000,
        "characters": 120_000,
        "characters of long enums": 15_000,
        "escaped values": 0,
    },
    list_limits={},
)
_ANTHROPIC = Dialect(
    _COMMON | {"default"},
    all_required=False,
    tool_limits={"loops": 0},
    list_limits={"tools": 20, "optional": 24, "unions": 16},
)
_LONG_ENUM = 250
_MAX_STEPS = 200
DIALECTS = {"openai": _OPENAI, "openai-responses": _OPENAI, "anthropic": _ANTHROPIC}


class _Inexpressible(Exception):
    pass


def made_strict(listed_tools: list[ListedTool], format_name: str) -> list[ListedTool]:
    dialect, result = DIALECTS[format_name], []
    used: Counter[str] = Counter()
    for listed in listed_tools:
        try:
            root = {"additionalProperties": False, **listed.plain_schema}
            schema = map_schema(root, partial(_convert, dialect=dialect))
            sizes = _sizes(schema)
            for counted, limits in (
                (sizes, dialect.tool_limits),
                (used + sizes, dialect.list_limits),
            ):
                if any(counted[name] > most for name, most in limits.items()):
                    raise _Inexpressible
        except _Inexpressible:
            result.append(listed)
        else:
            used += sizes
            result.append(replace(listed, plain_schema=schema, strict=True))
    return result


def _convert(node: dict[str, Any], *, dialect: Dialect) -> dict[str, Any]:
    if "oneOf" in node and "anyOf" not in node:
        node["anyOf"] = node.pop("oneOf")
    if node.keys() & {"enum", "const"}:
        node = _with_typed_values(node)
    if not _is_expressible(node):
        raise _Inexpressible
    if "$ref" in node:
        # A reference must stand alone. As the only alternative, it can keep its description.
        reference = {"$ref": node.pop("$ref")}
        if not (dialect.all_required and "description" in node):
            return reference
        node = {"anyOf": [reference], "description": node["description"]}
    if "object" in types_of(node):
        properties = node.setdefault("properties", {})
        node["additionalProperties"] = False
        if dialect.all_required:
            optional = properties.keys() - node.get("required", [])
            properties |= {name: _or_null(properties[name]) for name in optional}
            node["required"] = list(properties)
    kept = dialect.keywords | ({"format"} if node.get("format") in _FORMATS else set())
    return described(node, [key for key in node if key not in kept])


def _is_expressible(node: dict[str, Any]) -> bool:
    kinds, shapes = types_of(node), node.keys() & {"properties", "items", "required"}
    if node.keys() & {*_STRUCTURE, "oneOf"}:
        return False
    if combined := node.keys() & {"$ref", "anyOf"}:
        return len(combined) == 1 and not shapes and {"object", "array"}.isdisjoint(kinds)
    if "object" not in kinds:
        return bool(kinds) and shapes <= ({"items"} if "array" in kinds else set())
    # An object that names no property is meant to take any.
    return node.get("additionalProperties", not node.get("properties")) is False


def _with_typed_values(node: dict[str, Any]) -> dict[str, Any]:
    """Give each value of an `enum` or `const` one type, since strict mode infers none."""
    kinds = types_of(node)
    by_type: dict[str, list[Any]] = {}
    for value in _values(node):
        kind = jsontext.type_name(value)
        kind = "number" if kind == "integer" and "number" in kinds else kind
        if kind in ("array", "object") or (kinds and kind not in kinds):
            raise _Inexpressible
        by_type.setdefault(kind, []).append(value)
    if len(by_type) == 1:
        return node | {"type": next(iter(by_type))}
    if not by_type or "anyOf" in node:
        raise _Inexpressible
    rest = {key: value for key, value in node.items() if key not in ("type", "enum", "const")}
    options = [
        {"type": kind} | ({} if kind == "null" else {"enum": values})
        for kind, values in by_type.items()
    ]
    return {"anyOf": options, **rest}


def _values(node: dict[str, Any]) -> list[Any]:
    return [node["const"]] if "const" in node else list(node.get("enum", []))


def _or_null(schema: dict[str, Any]) -> dict[str, Any]:
    about = {key: schema.pop(key) for key in ("description",) if key in schema}
    options = (
        schema["anyOf"] if schema.keys() <= {"anyOf", "title"} and "anyOf" in schema else [schema]
    )
    return {"anyOf": [*(o for o in options if o != {"type": "null"}), {"type": "null"}], **about}


def _sizes(root: dict[str, Any]) -> Counter[str]:
    """Count what providers limit. To be safe, a definition counts wherever it is used."""
    known: dict[str, Counter[str]] = {"#": Counter(loops=1)}

    def of_definition(reference: str, steps: int) -> Counter[str]:
        if reference not in known:
            known[reference] = Counter(loops=1)
            known[reference] = measure(definition(root, reference), steps)
        return known[reference]

    def measure(node: dict[str, Any], steps: int) -> Counter[str]:
        if steps > _MAX_STEPS:
            raise _Inexpressible
        if "$ref" in node:
            return of_definition(node["$ref"], steps + 1)
        parts = [
            measure(inner, steps + 1)
            for keyword, _, inner in subschemas(node)
            if isinstance(inner, dict) and keyword not in DEFINITIONS
        ]
        is_level = not {"object", "array"}.isdisjoint(types_of(node))
        return _together([_own_sizes(node), *parts]) + Counter(levels=is_level)

    used = measure(root, 0)
    names = {f"#/{key}/{name}": name for key in DEFINITIONS for name in root.get(key, {})}
    unused = [of_definition(reference, 0) for reference in names if reference not in known]
    return _together([used, *unused, Counter(tools=1, characters=len("".join(names.values())))])


def _together(parts: list[Counter[str]]) -> Counter[str]:
    total: Counter[str] = Counter()
    for part in parts:
        total.update(part)
    total["levels"] = max(part["levels"] for part in parts)
    return total


def _own_sizes(node: dict[str, Any]) -> Counter[str]:
    names, values = node.get("properties", {}), list(map(str, _values(node)))
    characters = sum(map(len, values))
    return Counter(
        {
            "properties": len(names),
            "optional": len(names.keys() - node.get("required", [])),
            "unions": "anyOf" in node or len(types_of(node)) > 1,
            "values": len(values),
            "characters": characters + sum(map(len, names)),
            "characters of long enums": characters if len(values) > _LONG_ENUM else 0,
            "escaped values": any(re.search(r'["\\\x00-\x1f]', value) for value in values),
        }
    )
