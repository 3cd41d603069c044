"""Turn a JSON Schema into a graph of what each subschema applies to the parts of a value.

It decides nothing about validity. It serves to estimate the validator's work, and to find the
subschemas that are worth asking the validator about.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote

import jsonschema_rs

from registry.policy.schemas import ROOT_URI, registry_of, subschemas

# The first draft that reads each of these keywords.
_SINCE = {
    jsonschema_rs.Draft6: ("contains", "propertyNames"),
    jsonschema_rs.Draft7: ("if", "then", "else"),
    jsonschema_rs.Draft201909: ("dependentSchemas", "unevaluatedItems", "unevaluatedProperties"),
    jsonschema_rs.Draft202012: ("prefixItems",),
}
_REFERENCES = ("$ref", "$dynamicRef", "$recursiveRef")
_IN_PLACE = ("allOf", "anyOf", "oneOf", "not", "if", "then", "else")
_DEPENDENT = ("dependentSchemas", "dependencies")

Step = str | int


@dataclass(eq=False)
class Node:
    """A node is one subschema. `address` is a reference to it, if we know one."""

    contents: Any
    draft: int
    address: str | None
    # The keywords that its draft reads.
    keywords: dict[str, Any] = field(default_factory=dict)
    # Its subschemas, by keyword and then by name or position.
    inner: dict[str, dict[Step, "Node"]] = field(default_factory=dict)
    # What its references may lead to.
    targets: list["Node"] = field(default_factory=list)

    def under(self, *keywords: str) -> list["Node"]:
        return [node for keyword in keywords for node in self.inner.get(keyword, {}).values()]

    @property
    def in_place(self) -> list["Node"]:
        """Return its subschemas that may apply to the same value."""
        return self.under(*_IN_PLACE, *_DEPENDENT)

    @property
    def named(self) -> dict[Step, "Node"]:
        """Return its subschemas for one key or one position."""
        by_position = self.inner.get("prefixItems", {})
        return self.inner.get("properties", {}) | by_position

    def for_rest(self, *, of_array: bool) -> list["Node"]:
        """Return its subschemas for the keys or positions that it does not name."""
        return self.under("items" if of_array else "additionalProperties")

    def for_any(self, *, of_array: bool) -> list["Node"]:
        """Return its subschemas that may apply to any key or position."""
        if of_array:
            return self.under("contains", "unevaluatedItems")
        return self.under("patternProperties", "unevaluatedProperties")


class SchemaGraph:
    """This is the graph of a schema that compiles."""

    def __init__(self, schema: Any) -> None:
        self.nodes: list[Node] = []
        self._targets: dict[tuple[str, str], Node] = {}
        self._unread: list[tuple[Node, jsonschema_rs.Resolver]] = []
        top = registry_of(schema).resolver(ROOT_URI).lookup("#")
        self._base = top.resolver.base_uri
        self.root = self._add(top.contents, top.draft, f"{self._base}#", top.resolver)
        self._targets[self._base, "#"] = self.root
        while self._unread:
            self._read(*self._unread.pop())
        self._link_dynamic_references()

    def _add(
        self, contents: Any, draft: int, address: str | None, resolver: jsonschema_rs.Resolver
    ) -> Node:
        node = Node(contents, draft, address)
        self.nodes.append(node)
        if isinstance(contents, dict):
            self._unread.append((node, resolver))
        return node

    def _read(self, node: Node, resolver: jsonschema_rs.Resolver) -> None:
        node.keywords = _keywords_read(node.contents, node.draft)
        for keyword, step, contents in subschemas(node.keywords):
            steps = [keyword] if step is None else [keyword, step]
            address = node.address and node.address + "".join(_pointer(steps))
            draft, within = node.draft, resolver
            own_id = "id" if draft == jsonschema_rs.Draft4 else "$id"
            is_resource = isinstance(contents, dict) and isinstance(contents.get(own_id), str)
            if is_resource and (found := _lookup(resolver, contents[own_id])):
                draft, within = found.draft, found.resolver
            inner = self._add(contents, draft, address, within)
            node.inner.setdefault(keyword, {})[0 if step is None else step] = inner
        if isinstance(node.keywords.get("items"), list):
            # Before 2020, a tuple was written with these two keywords.
            node.inner["prefixItems"] = node.inner.pop("items", {})
            node.inner["items"] = node.inner.pop("additionalItems", {})
        for keyword in _REFERENCES:
            if isinstance(reference := node.keywords.get(keyword), str):
                node.targets += self._follow(resolver, reference)

    def _follow(self, resolver: jsonschema_rs.Resolver, reference: str) -> Iterator[Node]:
        key = (resolver.base_uri, reference)
        if key not in self._targets and (found := _lookup(resolver, reference)):
            base, fragment = found.resolver.base_uri, reference.partition("#")[2]
            # An anchor gives no pointer that could be extended to its subschemas.
            is_pointer = base == self._base and fragment[:1] in ("", "/")
            is_local = resolver.base_uri == base and reference.startswith("#")
            address = f"{base}#{fragment}" if is_pointer and is_local else None
            self._targets[key] = self._add(found.contents, found.draft, address, found.resolver)
        if key in self._targets:
            yield self._targets[key]

    def _link_dynamic_references(self) -> None:
        """Link a dynamic reference to every candidate, as its target depends on the way to it."""
        anchored: dict[Any, dict[str, Node]] = {}
        for node in self.nodes:
            if anchor := node.keywords.get("$dynamicAnchor", node.keywords.get("$recursiveAnchor")):
                anchored.setdefault(str(anchor), {}).setdefault(repr(node.contents), node)
        for node in self.nodes:
            if "$dynamicRef" in node.keywords or "$recursiveRef" in node.keywords:
                anchor = str(node.keywords.get("$dynamicRef", "#True")).partition("#")[2]
                known = [target.contents for target in node.targets]
                others = [n for n in anchored.get(anchor, {}).values() if n.contents not in known]
                node.targets += others


def _keywords_read(contents: dict[str, Any], draft: int) -> dict[str, Any]:
    if "$ref" in contents and draft <= jsonschema_rs.Draft7:
        return {"$ref": contents["$ref"]}
    later = {keyword for since, keywords in _SINCE.items() if draft < since for keyword in keywords}
    return {keyword: value for keyword, value in contents.items() if keyword not in later}


def _lookup(resolver: jsonschema_rs.Resolver, reference: str) -> jsonschema_rs.Resolved | None:
    try:
        return resolver.lookup(reference)
    except (jsonschema_rs.ReferencingError, ValueError):
        # The schema compiles, so the validator never comes this way.
        return None


def _pointer(steps: list[Any]) -> Iterator[str]:
    for step in steps:
        yield "/" + quote(str(step).replace("~", "~0").replace("/", "~1"), safe="$")
