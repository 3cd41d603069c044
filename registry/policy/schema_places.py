"""Follow a tool's schema down a value, to learn what it declares at each place."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

from plumbing import jsontext
from plumbing.text import fold_name
from registry.policy.schema_graph import Node, SchemaGraph, Step


class SchemaPlace:
    """A place holds all the subschemas that may apply to one value, through any combination."""

    def __init__(self, nodes: Iterable[Node], known: dict[frozenset[Node], "SchemaPlace"]) -> None:
        self._nodes = list(nodes)
        self._known = known
        seen = set(self._nodes)
        for node in self._nodes:
            added = [each for each in (*node.targets, *node.in_place) if each not in seen]
            self._nodes += added
            seen.update(added)
        self._steps = {step for node in self._nodes for step in node.named}
        self._inside: dict[tuple[bool, Step | None], SchemaPlace] = {}

    def inside(self, step: Step) -> "SchemaPlace":
        """Return the place of the value under this key or position."""
        of_array = isinstance(step, int)
        # The steps that no subschema names all lead to one place.
        key = of_array, step if step in self._steps else None
        if key not in self._inside:
            nodes = frozenset(
                inner
                for node in self._nodes
                for inner in [
                    *(
                        [node.named[step]]
                        if step in node.named
                        else node.for_rest(of_array=of_array)
                    ),
                    *node.for_any(of_array=of_array),
                ]
            )
            if nodes not in self._known:
                self._known[nodes] = SchemaPlace(nodes, self._known)
            self._inside[key] = self._known[nodes]
        return self._inside[key]

    @cached_property
    def names(self) -> list[str]:
        """Return every name that it mentions."""
        return sorted(step for step in self._steps | self._required if isinstance(step, str))

    @cached_property
    def folded_names(self) -> set[str]:
        return set(map(fold_name, self.names))

    def mentions(self, name: str) -> bool:
        return name in self._steps or name in self._required

    def requires(self, name: str) -> bool:
        """Say whether some alternative requires this name."""
        return name in self._required

    def takes_filler(self, name: str) -> bool:
        """Say whether a null under this name can only stand for leaving it out."""
        if name not in self._required:
            return name in self._steps
        # It may be required by another alternative than the one that the model chose.
        kinds = self.inside(name).types
        return bool(kinds) and "null" not in kinds

    @cached_property
    def types(self) -> set[str]:
        """Return the types that are named or implied here. An integer counts as a number."""
        found: set[str] = set()
        for keywords in (node.keywords for node in self._nodes):
            named = keywords.get("type", [])
            values = [keywords["const"]] if "const" in keywords else keywords.get("enum", [])
            found.update([named] if isinstance(named, str) else named)
            found.update(map(jsontext.type_name, values))
        return {"number" if kind == "integer" else kind for kind in found}

    def said(self, keyword: str) -> list[Any]:
        """Return each value that this keyword has here."""
        return [node.keywords[keyword] for node in self._nodes if keyword in node.keywords]

    @cached_property
    def _required(self) -> set[str]:
        return {name for node in self._nodes for name in node.keywords.get("required", [])}


@dataclass(frozen=True, eq=False)
class _Same:
    """This lets a schema be a cache's key, by its identity."""

    schema: dict[str, Any]

    def __hash__(self) -> int:
        return id(self.schema)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and other.schema is self.schema


def root_place(schema: dict[str, Any]) -> SchemaPlace:
    # Each call starts afresh, so that the places that a value visits do not pile up in memory.
    return SchemaPlace([_graph(_Same(schema)).root], {})


def declared_path(schema: dict[str, Any], name: str) -> tuple[str, ...]:
    """Return the keys that a name such as `message.to` leads through, or none if one is unknown.

    A path goes through the items of a list without naming them.
    """
    place = root_place(schema)
    if place.mentions(name):
        return (name,)
    for key in name.split("."):
        place = place if place.mentions(key) else place.inside(0)
        if not place.mentions(key):
            return ()
        place = place.inside(key)
    return tuple(name.split("."))


@lru_cache(maxsize=256)
def _graph(key: _Same) -> SchemaGraph:
    return SchemaGraph(key.schema)
