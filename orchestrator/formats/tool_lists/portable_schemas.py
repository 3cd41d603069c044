"""Rewrite a tool's schema into the part of JSON Schema 2020-12 that every provider accepts.

One schema that a provider dislikes fails the whole request, whichever tool the model needed. So
whatever is refused is respelt, or is moved into a description. The result may admit more than the
original, which the gate still enforces. A schema that needs no change comes back equal.
"""

import re
from typing import Any
from urllib.parse import unquote

import jsonschema_rs
from jsonschema_rs import Resolved, Resolver

from plumbing import jsontext
from registry.policy.schemas import ROOT_URI, map_direct_subschemas, registry_of

DEFINITIONS = ("$defs", "definitions")
# The subschemas under these apply to the same value as their parent.
IN_PLACE = ("allOf", "anyOf", "oneOf", "not", "if", "then", "else", "dependentSchemas")
# Gemini takes 32 levels of JSON. A schema that is cut off here still has room for `"items": {}`.
_MAX_DEPTH = 30
_REFERENCES = ("$ref", "$dynamicRef", "$recursiveRef")
# Once every reference points into the root's definitions, these have no use.
_ADDRESSES = {"$schema", "$id", "$anchor", "$dynamicAnchor", "$recursiveAnchor", "$vocabulary"}
_TAKES_BOOLEAN = ("additionalProperties", "unevaluatedProperties", "unevaluatedItems")
_BOUNDS = {"minimum": "exclusiveMinimum", "maximum": "exclusiveMaximum"}
_PLAIN_REFERENCE = re.compile(r"#/(\$defs|definitions)/([\w.-]+)", re.ASCII)


def portable(schema: dict[str, Any]) -> dict[str, Any]:
    written = _Writer(schema).write()
    # An old draft ignores later keywords, so it lets them hold anything.
    return written if jsonschema_rs.meta.is_valid(written) else {"additionalProperties": True}


def with_note(node: dict[str, Any], note: str) -> dict[str, Any]:
    return node | {"description": f"{node.get('description', '')} {note}".strip()}


def described(node: dict[str, Any], keywords: list[str]) -> dict[str, Any]:
    """Move these keywords into the description, where a model can still read them."""
    moved = {key: value for key, value in node.items() if key in keywords}
    kept = {key: value for key, value in node.items() if key not in moved}
    return with_note(kept, jsontext.dumps(moved)) if moved else node


def types_of(node: dict[str, Any]) -> list[str]:
    kinds = node.get("type", [])
    return kinds if isinstance(kinds, list) else [kinds]


def definition(root: dict[str, Any], reference: str) -> Any:
    """Return what a reference in a portable schema points to."""
    _, *steps = reference.split("/", 2)
    return root[steps[0]][steps[1]] if steps else root


class _Writer:
    def __init__(self, schema: dict[str, Any]) -> None:
        self._root = schema
        self._top = registry_of(schema).resolver(ROOT_URI).lookup("#")
        self._names = set(schema.get("$defs") or ())
        # Among several such anchors, a reference's target depends on the way that led to it.
        anchors = re.findall(r'"\$(?:dynamic|recursive)Anchor"', jsontext.dumps(schema))
        self._is_dynamic = len(anchors) > 1
        # Targets that must move into the definitions: their new names, and those still to write.
        self._moved: dict[tuple[str, str], str] = {}
        self._unwritten: list[tuple[str, Any, Resolved]] = []
        # This counts the constraints that were given up.
        self._losses = 0

    def write(self) -> dict[str, Any]:
        root = self._schema(self._root, self._top, 1)
        while self._unwritten:
            name, contents, scope = self._unwritten.pop(0)
            root.setdefault("$defs", {})[name] = self._schema(contents, scope, 3)
        return root

    def _schema(self, given: Any, scope: Resolved, depth: int) -> dict[str, Any]:
        if not isinstance(given, dict):
            return {"not": {}} if given is False and depth < _MAX_DEPTH else {}
        own_id = "id" if scope.draft == jsonschema_rs.Draft4 else "$id"
        if depth > 1 and isinstance(given.get(own_id), str):
            scope = _lookup(scope.resolver, given[own_id]) or scope
        dropped = {*_ADDRESSES, own_id}
        node = _in_2020({key: value for key, value in given.items() if key not in dropped})
        if depth >= _MAX_DEPTH:
            self._losses += 1
            node = {key: node[key] for key in ("type", "description") if key in node}
        node = self._with_plain_reference(self._without_refused(node, depth), scope)
        return _completed(self._with_subschemas(node, scope, depth))

    def _without_refused(self, node: dict[str, Any], depth: int) -> dict[str, Any]:
        refused = [key for key, value in node.items() if _is_refused(key, value, depth)]
        if "patternProperties" in refused:
            # Without the patterns, these would apply to the keys that they matched.
            refused += ["additionalProperties", "unevaluatedProperties"]
        self._losses += len(refused)
        return described(node, refused)

    def _with_subschemas(self, node: dict[str, Any], scope: Resolved, depth: int) -> dict[str, Any]:
        loosened = set()

        def write(keyword: str, inner: Any, levels: int) -> Any:
            if isinstance(inner, bool) and keyword in _TAKES_BOOLEAN:
                return inner
            before = self._losses
            written = self._schema(inner, scope, depth + levels)
            if self._losses > before:
                loosened.add(keyword)
            return written

        node = map_direct_subschemas(node, write)
        # Under these keywords, a subschema that admits more would make the whole admit less.
        if "oneOf" in loosened:
            node.setdefault("anyOf", node.pop("oneOf"))
        unsound = loosened & {"not", "if"} | ({"then", "else"} if "if" in loosened else set())
        if self._is_dynamic or loosened.intersection(IN_PLACE):
            unsound |= {"unevaluatedProperties", "unevaluatedItems"}
        return {key: value for key, value in node.items() if key not in unsound}

    def _with_plain_reference(self, node: dict[str, Any], scope: Resolved) -> dict[str, Any]:
        given = {key: node.pop(key) for key in _REFERENCES if isinstance(node.get(key), str)}
        certain = [text for key, text in given.items() if key == "$ref" or not self._is_dynamic]
        reference = self._plain(certain[0], scope.resolver) if certain else None
        self._losses += len(given) - bool(reference)
        return {"$ref": reference, **node} if reference else node

    def _plain(self, reference: str, resolver: Resolver) -> str | None:
        """Return a reference to the root or to one of its definitions, for the same target."""
        if not (found := _lookup(resolver, reference)):
            return None
        base, fragment = found.resolver.base_uri, reference.partition("#")[2]
        contents = found.contents
        if base == self._top.resolver.base_uri:
            if not fragment or _PLAIN_REFERENCE.fullmatch(f"#{fragment}"):
                return f"#{fragment}"
            # The library sorts keys, and a model writes arguments in the order that it reads them.
            contents = _at(self._root, fragment) or contents
        if (base, fragment) not in self._moved:
            name = re.sub(r"[^\w.-]", "_", fragment.rpartition("/")[2], flags=re.ASCII)[:40]
            while not name or name in self._names:
                name += f"_{len(self._moved)}"
            self._names.add(name)
            self._moved[base, fragment] = name
            self._unwritten.append((name, _without_id(contents), found))
        return f"#/$defs/{self._moved[base, fragment]}"


def _lookup(resolver: Resolver, reference: str) -> Resolved | None:
    try:
        return resolver.lookup(reference)
    except (jsonschema_rs.ReferencingError, ValueError):
        # A definition that nothing uses need not resolve.
        return None


def _at(node: Any, pointer: str) -> Any:
    try:
        for step in unquote(pointer).split("/")[1:]:
            key = step.replace("~1", "/").replace("~0", "~")
            node = node[int(key) if isinstance(node, list) else key]
    except (LookupError, TypeError, ValueError):
        return None
    return node if pointer.startswith("/") else None


def _without_id(contents: Any) -> Any:
    """Drop a target's own address, which the lookup has already applied."""
    if not isinstance(contents, dict):
        return contents
    return {key: value for key, value in contents.items() if key not in ("$id", "id")}


def _in_2020(node: dict[str, Any]) -> dict[str, Any]:
    """Respell the keywords of older drafts, and the `false` that ends a tuple."""
    rest = node.pop("additionalItems", {})
    if isinstance(node.get("items"), list):
        node |= {"prefixItems": node["items"], "items": rest}
    if node.get("prefixItems") == []:
        del node["prefixItems"]
    if node.get("items") is False:
        length = len(node.get("prefixItems", []))
        node |= {"items": {}, "maxItems": min(length, node.get("maxItems", length))}
    for bound, exclusive in _BOUNDS.items():
        if isinstance(node.get(exclusive), bool) and node.pop(exclusive) and bound in node:
            node[exclusive] = node.pop(bound)
    if isinstance(node.get("dependencies"), dict):
        for name, needs in node.pop("dependencies").items():
            keyword = "dependentRequired" if isinstance(needs, list) else "dependentSchemas"
            node[keyword] = {**node.get(keyword, {}), name: needs}
    return node


def _is_refused(keyword: str, value: Any, depth: int) -> bool:
    match keyword, value:
        case "pattern", str():
            return not _compiles_everywhere(value)
        case "patternProperties", dict():
            return not all(map(_compiles_everywhere, value))
        case "minimum" | "maximum" | "exclusiveMinimum" | "exclusiveMaximum", int():
            return not -(2**63) <= value < 2**63
        case "const" | "enum" | "default" | "examples" | "example", _:
            return depth + _levels(value) > _MAX_DEPTH + 2
    return False


def _compiles_everywhere(pattern: str) -> bool:
    """Say whether a pattern suits OpenAI, which uses Python's engine and refuses to look around."""
    escapes = re.findall(r"(?s)\\(.)", pattern)
    if re.search(r"\(\?(?!:)", re.sub(r"(?s)\\.", "_", pattern)) or set(escapes) & set("123456789"):
        return False
    try:
        re.compile(pattern)
    except (re.error, OverflowError, RecursionError):
        return False
    return True


def _levels(value: Any) -> int:
    if not isinstance(value, dict | list):
        return 0
    return 1 + max(map(_levels, value.values() if isinstance(value, dict) else value), default=0)


def _completed(node: dict[str, Any]) -> dict[str, Any]:
    """Spell out what JSON Schema lets a schema leave unsaid, and a provider does not."""
    if "array" in types_of(node) or "prefixItems" in node:
        node.setdefault("items", {})
    if "object" in types_of(node) or "properties" in node:
        rest = node.get("additionalProperties")
        for name in node.get("required", []):
            is_plain = isinstance(rest, dict) and "patternProperties" not in node
            node.setdefault("properties", {}).setdefault(name, rest if is_plain else {})
    return node
