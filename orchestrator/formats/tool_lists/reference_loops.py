"""Cut the loops of references in a portable schema that a provider would refuse."""

from collections.abc import Callable, Iterator
from typing import Any

from orchestrator.formats.tool_lists.portable_schemas import (
    DEFINITIONS,
    IN_PLACE,
    definition,
    with_note,
)
from registry.policy.schemas import map_schema, subschemas

# This says whether a loop may not pass from a schema to its subschema under a keyword and name.
Binds = Callable[[dict[str, Any], str, Any], bool]


def in_place(node: dict[str, Any], keyword: str, name: Any) -> bool:
    """No provider takes a loop that never gets to a part of the value."""
    return keyword in IN_PLACE


def unavoidable(node: dict[str, Any], keyword: str, name: Any) -> bool:
    """Gemini takes a loop only through an optional property, or an array that may be empty."""
    if keyword == "properties":
        return name in node.get("required", [])
    return bool(node.get("minItems")) if keyword == "items" else keyword not in DEFINITIONS


def without_loops(schema: dict[str, Any], binds: Binds) -> dict[str, Any]:
    """Return a copy in which each reference that closes such a loop admits any value instead."""
    root: dict[str, Any] = map_schema(schema, dict)
    named = (f"#/{key}/{name}" for key in DEFINITIONS for name in root.get(key, {}))
    done: set[str] = set()
    for start in ["#", *named]:
        # This is a search in depth, without recursion, since a chain of definitions may be long.
        way = {} if start in done else {start: _referring(definition(root, start), binds)}
        while way:
            node = next(way[next(reversed(way))], None)
            if node is None:
                done.add(way.popitem()[0])
            elif (reference := node["$ref"]) in way:
                name = "the arguments" if reference == "#" else reference.rpartition("/")[2]
                del node["$ref"]
                node.update(with_note(node, f"This has the same form as {name}."))
            elif reference not in done:
                way[reference] = _referring(definition(root, reference), binds)
    return root


def _referring(node: Any, binds: Binds) -> Iterator[dict[str, Any]]:
    if isinstance(node, dict):
        if "$ref" in node:
            yield node
        for keyword, name, inner in list(subschemas(node)):
            if binds(node, keyword, name):
                yield from _referring(inner, binds)
