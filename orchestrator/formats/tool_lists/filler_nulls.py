"""Drop the nulls that OpenAI's strict mode makes a model write for arguments that it leaves out."""

from collections.abc import Callable, Iterator
from functools import cache, lru_cache
from typing import Any

from orchestrator.formats.tool_lists.listed_tools import listed_tools_of
from orchestrator.formats.tool_lists.strict_mode import made_strict
from registry.policy.compiled import Tool


def writes_filler_nulls(
    tool: Tool, *, format_name: str, listed_strict: bool, said_strict: bool | None
) -> bool:
    """Say whether a turn's nulls may be fillers.

    Any other null is meant, as in "assign it to nobody".
    """
    if format_name.startswith(("anthropic", "gemini")):
        return False
    return listed_strict and _fits_openai(tool) if said_strict is None else said_strict


@lru_cache(maxsize=1024)
def _fits_openai(tool: Tool) -> bool:
    return made_strict([next(listed_tools_of(tool))], "openai")[0].strict


def without_optional_nulls(value: Any, schema: dict[str, Any]) -> Any:
    places: dict[tuple[int, ...], _SchemaSet] = {}

    def place_of(schemas: list[Any]) -> _SchemaSet:
        # The items of a long array all have the same schemas.
        if (key := tuple(map(id, schemas))) not in places:
            places[key] = _SchemaSet(list(_shapes(schemas, schema, set())), place_of)
        return places[key]

    return place_of([schema]).without_nulls(value)


class _SchemaSet:
    """A schema set holds all the schemas that may apply to one value."""

    def __init__(self, shapes: list[Any], place_of: Callable[[list[Any]], "_SchemaSet"]) -> None:
        self._required = {name for shape in shapes for name in shape.get("required", [])}
        self._properties: dict[str, list[Any]] = {}
        for shape in shapes:
            for name, inner in shape.get("properties", {}).items():
                self._properties.setdefault(name, []).append(inner)
        self._items = cache(lambda: place_of([shape.get("items") for shape in shapes]))
        self._property = cache(lambda name: place_of(self._properties[name]))

    def without_nulls(self, node: Any) -> Any:
        if isinstance(node, list):
            return list(map(self._items().without_nulls, node))
        if not isinstance(node, dict):
            return node
        return {
            name: self._property(name).without_nulls(item) if name in self._properties else item
            for name, item in node.items()
            if item is not None or name in self._required or name not in self._properties
        }


def _shapes(nodes: list[Any], root: dict[str, Any], seen: set[int]) -> Iterator[dict[str, Any]]:
    """Yield these schemas, and those that they refer to or combine."""
    for node in nodes:
        if isinstance(node, dict) and id(node) not in seen:
            seen.add(id(node))
            yield node
            inner = [each for key in ("anyOf", "oneOf", "allOf") for each in node.get(key, [])]
            if node.get("$ref", "").startswith("#"):
                target: Any = root
                for step in node["$ref"].split("/")[1:]:
                    target = target.get(step) if isinstance(target, dict) else None
                inner.append(target)
            yield from _shapes(inner, root, seen)
