"""Derive the two schemas of a tool with fixed arguments: the model's, and the gate's."""

import copy
import itertools
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from typing import Any
from urllib.parse import unquote

from registry.policy import schemas
from registry.policy.fixed_arguments import FixedArguments

Schema = dict[str, Any]
# It edits one subschema in place, and says whether any call could still fit that.
_Edit = Callable[[Schema], bool]


def offered_schema(schema: Schema, fixed: FixedArguments) -> Schema:
    """Return the schema of what is left for the model to send."""

    def take_out(node: Schema) -> bool:
        properties = node.get("properties", {})
        fits = all(_may_be(properties.get(name), value) for name, value in fixed.values.items())
        required = list(node.get("required", []))
        for keyword in ("dependentRequired", "dependencies"):
            for name, needed in list(node.get(keyword, {}).items()):
                if isinstance(needed, list):
                    needed[:] = [other for other in needed if other not in fixed]
                    required += needed if name in fixed else []
                    if name in fixed or not needed:
                        del node[keyword][name]
        for name in fixed.shown:
            properties.pop(name, None)
        node["required"] = [name for name in dict.fromkeys(required) if name not in fixed]
        if not node["required"]:
            del node["required"]
        return fits

    return _edited(schema, take_out, fixed.shown) if fixed else schema


def checked_schema(schema: Schema, fixed: FixedArguments) -> Schema:
    """Return the schema for a call with its fixed arguments.

    It takes any value for a credential, which the gate never sees, and for an undeclared one.
    """
    declared = schemas.top_level(schema).properties if fixed else {}
    unchecked = [name for name in fixed.shown if name in fixed.credentials or name not in declared]

    def admit(node: Schema) -> bool:
        node.setdefault("properties", {}).update({name: {} for name in unchecked})
        return True

    return _edited(schema, admit, unchecked) if unchecked else schema


def _may_be(schema: Any, value: Any) -> bool:
    """Say whether a value gets past the keywords that tell alternatives apart."""
    if not isinstance(schema, dict):
        return schema is not False
    return bool(schema.get("const", value) == value and value in schema.get("enum", [value]))


def _edited(schema: Schema, edit: _Edit, names: Collection[str]) -> Schema:
    """Return a copy in which each subschema that describes the arguments as a whole is edited."""
    root = copy.deepcopy(schema)
    for node in list(_with_reference(root)):
        steps = _steps(node["$ref"])
        if any(("properties", name) in itertools.pairwise(steps) for name in names):
            _give_own_copy(root, node)
    uses = Counter(node["$ref"] for node in _with_reference(root))
    followed: dict[str, tuple[str, bool]] = {}

    def follow(node: Schema) -> bool:
        reference = node["$ref"]
        if reference not in followed:
            if uses[reference] > 1:
                # It may describe a nested value too, which has no fixed arguments.
                _give_own_copy(root, node)
            followed[reference] = node["$ref"], True
            followed[reference] = node["$ref"], visit(_target(root, node["$ref"]))
        node["$ref"], fits = followed[reference]
        return fits

    def visit(node: Any) -> bool:
        if not isinstance(node, dict):
            return True
        fits = [edit(node), *map(visit, node.get("allOf", []))]
        if node.get("$ref", "").startswith("#/"):
            fits.append(follow(node))
        for keyword in node.keys() & {"anyOf", "oneOf"}:
            node[keyword] = [inner for inner in node[keyword] if visit(inner)] or node[keyword]
        for keyword in node.keys() & {"if", "then", "else"}:
            node[keyword] = node[keyword] if visit(node[keyword]) else {"not": {}}
        for keyword in node.keys() & {"dependentSchemas", "dependencies"}:
            for inner in node[keyword].values():
                visit(inner)
        return all(fits)

    visit(root)
    return root


def _with_reference(node: Any) -> Iterator[Schema]:
    if isinstance(node, dict):
        if node.get("$ref", "").startswith("#/"):
            yield node
        for _, _, inner in schemas.subschemas(node):
            yield from _with_reference(inner)


def _give_own_copy(root: Schema, node: Schema) -> None:
    if (target := _target(root, node["$ref"])) is not None:
        definitions = root.setdefault("$defs", {})
        name = next(n for n in (f"part{i}" for i in itertools.count()) if n not in definitions)
        definitions[name], node["$ref"] = copy.deepcopy(target), f"#/$defs/{name}"


def _steps(reference: str) -> list[str]:
    return [s.replace("~1", "/").replace("~0", "~") for s in unquote(reference).split("/")[1:]]


def _target(root: Schema, reference: str) -> Any:
    """Return what a reference points at, or None if it is relative to an inner `$id`."""
    node: Any = root
    try:
        for step in _steps(reference):
            node = node[int(step) if isinstance(node, list) else step]
    except (LookupError, TypeError, ValueError):
        return None
    return node
