"""Decide whether an MCP host is told a tool's output schema.

Clients raise an error for a success that does not fit the listed schema. So it is listed only if a
result still fits after it has been masked and cut.
"""

import functools
from typing import Any

from registry.policy.compiled import Tool
from registry.policy.schemas import map_schema

# A mask or a cut changes text, and a cut drops items and optional keys. That can break these.
_FRAGILE = {
    *("pattern", "minLength", "maxLength", "contentEncoding", "contentSchema"),
    *("minItems", "uniqueItems", "contains", "unevaluatedItems"),
    *("minProperties", "propertyNames", "patternProperties", "unevaluatedProperties"),
    *("dependencies", "dependentRequired", "dependentSchemas", "oneOf", "not", "if"),
}
_NUMBER_FORMATS = ("int32", "int64", "float", "double")


@functools.lru_cache(maxsize=5000)
def listed_output_schema(tool: Tool) -> dict[str, Any] | None:
    schema = tool.spec.output_schema
    if schema is None or schema.get("type") != "object":
        return None
    # These masks can replace a value of any type with text.
    masks_any_value = tool.spec.mask_personal_data or tool.spec.secret_arguments
    nodes = _nodes(schema)
    if any(map(_is_fragile, nodes)) or (masks_any_value and any(map(_limits_values, nodes))):
        return None
    return schema


def required_names(schema: dict[str, Any] | None) -> frozenset[str]:
    """Return every key that any part of the schema requires."""
    lists = (node.get("required") for node in _nodes(schema or {}))
    return frozenset(name for names in lists if isinstance(names, list) for name in names)


def _is_fragile(node: dict[str, Any]) -> bool:
    return not _FRAGILE.isdisjoint(node) or node.get("format", "float") not in _NUMBER_FORMATS


def _limits_values(node: dict[str, Any]) -> bool:
    types = node.get("type", [])
    return "enum" in node or "const" in node or "number" in types or "integer" in types


def _nodes(schema: dict[str, Any]) -> list[dict[str, Any]]:
    nodes: list[dict[str, Any]] = []

    def collect(node: dict[str, Any]) -> dict[str, Any]:
        nodes.append(node)
        return node

    map_schema(schema, collect)
    return nodes
