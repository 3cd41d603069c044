"""Name the values that a rule or a limit reads, and look up what the tools declare about them."""

import json
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Protocol

from plumbing.text import suggestion, word
from registry.policy import positions
from registry.policy.formulas import plain_path
from registry.policy.rule_arguments import HasArguments, declared_arguments, required_arguments
from registry.policy.schema_places import SchemaPlace, root_place

# A variable of CEL, then the keys that lead to a value in it.
Path = tuple[str, ...]
ARGUMENTS, TARGET = "args", "target"
USER, ROLE, AGENT, OPERATION = "user.id", "user.role", "agent.name", "tool.operation"
# Every call has these, as text.
FACTS = {
    ROLE: "the user's role",
    USER: "the user's id",
    AGENT: "the agent",
    OPERATION: "the operation",
}


class Schemas(Protocol):
    @property
    def tools(self) -> Sequence[HasArguments]: ...
    @property
    def targets(self) -> Sequence[dict[str, Any]]:
        """Return the output schema of each of the tools' previews. It is empty if there is none."""


class Gap(NamedTuple):
    """A gap is one way in which a value can be missing."""

    path: Path
    is_null: bool

    def test(self, *, missing: bool) -> str:
        if self.is_null:
            return f"{as_cel(self.path)} {'==' if missing else '!='} null"
        holder, key = as_cel(self.path[:-1]), self.path[-1]
        if _ends_in_position(self.path):
            return "!" * missing + positions.presence(holder, key)
        present = f"{quoted(key)} in {holder}"
        return f"!({present})" if missing else present


class Field(NamedTuple):
    path: Path
    # These are empty where nothing is declared.
    types: set[str]
    item_types: set[str]
    gaps: set[Gap]


def quoted(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)


def as_cel(path: Path) -> str:
    source = path[0]
    for end, key in enumerate(path[1:], 2):
        is_position = _ends_in_position(path[:end])
        source = positions.step(source, key) if is_position else f"{source}[{quoted(key)}]"
    return source


def _ends_in_position(path: Path) -> bool:
    # The arguments themselves are never a list.
    return path[:-1] != (ARGUMENTS,) and positions.is_position(path[-1])


def path_in(source: str) -> Path:
    """Return the path of an expression that only names a value, or else an empty one."""
    path = plain_path(positions.as_keys(source))
    if not any(_ends_in_position(path[:end]) for end in range(2, len(path) + 1)):
        return path
    # Written by hand, ["0"] is only a key, and would fail on a list.
    return path if not positions.fault_in(path) and as_cel(path) == source else ()


def name_of(path: Path) -> str:
    return ".".join(path[1:])


def in_words(path: Path) -> str:
    owner = "the target's " if path[0] == TARGET else ""
    return FACTS.get(path[0]) or owner + word(name_of(path))


def possible_gaps(path: Path) -> list[Gap]:
    """Return them in the order in which they have to be tested."""
    ends = range(2, len(path) + 1)
    return [Gap(path[:end], is_null) for end in ends for is_null in (False, True)]


def look_up(root: str, name: str, schemas: Schemas) -> Field:
    """Return what all the tools allow for a value. Raises ValueError."""
    if root in FACTS:
        return Field((root,), {"string"}, set(), set())
    if not name or name.splitlines() != [name]:
        raise ValueError("Give a name, on one line.")
    return _target_field(name, schemas) if root == TARGET else _argument(name, schemas.tools)


def _keys(name: str) -> list[str]:
    keys = positions.dotted(name).split(".")
    if fault := positions.fault_in(keys):
        raise ValueError(fault)
    return keys


def _argument(name: str, tools: Sequence[HasArguments]) -> Field:
    # An argument's own name may have dots or brackets in it.
    if field := _declared((ARGUMENTS, name), tools) or _declared((ARGUMENTS, *_keys(name)), tools):
        return field
    known = {known: tool for tool in tools for known in declared_arguments(tool)}
    first, *rest = _keys(name)
    if first in known:
        place = root_place(known[first].input_schema).inside(first)
        if "array" in place.types:
            if not (rest and positions.is_position(rest[0])):
                raise ValueError(
                    f"{first} is a list. Name one item by its position, as in {first}.0. To look "
                    "into every item, write the CEL yourself."
                )
            first, place = f"{first}.{rest[0]}", place_under(place, rest[0])
        hint = suggestion(name, (f"{first}.{inner}" for inner in place.names))
    else:
        hint = suggestion(name, known)
    raise ValueError(f'None of the tools has an argument "{name}".{hint}')


def _declared(path: Path, tools: Sequence[HasArguments]) -> Field | None:
    found = [field for tool in tools if (field := _argument_of(tool, path))]
    lacking = possible_gaps(path)[::2] if len(found) < len(tools) else []
    return _merged(path, found, lacking) if found else None


def _argument_of(tool: HasArguments, path: Path) -> Field | None:
    is_optional = path[1] not in required_arguments(tool)
    gaps = {Gap(path[:2], is_null=False)} if is_optional else set()
    match path, tool.input_schema.get("properties", {}).get(path[1]):
        # Following references is slow, and a rule may cover thousands of tools.
        case (_, _), {"type": "string" | "number" | "integer" | "boolean" as kind}:
            return Field(path, {"number" if kind == "integer" else kind}, set(), gaps)
    if path[1] not in declared_arguments(tool):
        return None
    for end, (above, place) in enumerate(_places(tool.input_schema, path), 2):
        if end > 2 and not _declares(above, path[end - 1]):
            return None
        if end > 2 and not _always_requires(above, path[end - 1]):
            gaps.add(Gap(path[:end], is_null=False))
        if "null" in place.types or not place.types:
            gaps.add(Gap(path[:end], is_null=True))
    return _at(path, place, gaps)


def _always_requires(place: SchemaPlace, key: str) -> bool:
    alternatives = ("anyOf", "oneOf", "if", "not", "dependentSchemas")
    return _requires(place, key) and not any(map(place.said, alternatives))


def _target_field(name: str, schemas: Schemas) -> Field:
    path = (TARGET, *_keys(name))
    if "" in path:
        raise ValueError("Write a field's name, with dots between its parts: customer.tier.")
    found = [_field_in(schema, path) for schema in schemas.targets]
    if not found or None in found:
        # The name may be misspelt. With no gap allowed for, that denies calls and gets noticed.
        return Field(path, set(), set(), set())
    return _merged(path, list(filter(None, found)), [])


def _field_in(schema: dict[str, Any], path: Path) -> Field | None:
    gaps = set()
    for end, (above, place) in enumerate(_places(schema, path), 2):
        if not _declares(above, path[end - 1]):
            return None
        if not _requires(above, path[end - 1]):
            gaps.add(Gap(path[:end], is_null=False))
        if "null" in place.types:
            gaps.add(Gap(path[:end], is_null=True))
    return _at(path, place, gaps)


def _is_item(place: SchemaPlace, key: str) -> bool:
    return positions.is_position(key) and "array" in place.types and not place.mentions(key)


def _declares(place: SchemaPlace, key: str) -> bool:
    return place.mentions(key) or _is_item(place, key)


def _requires(place: SchemaPlace, key: str) -> bool:
    if _is_item(place, key):
        return min(place.said("minItems"), default=0) > int(key)
    return place.requires(key)


def place_under(place: SchemaPlace, key: str) -> SchemaPlace:
    return place.inside(int(key) if _is_item(place, key) else key)


def _places(schema: dict[str, Any], path: Path) -> Iterator[tuple[SchemaPlace, SchemaPlace]]:
    """Yield the place that holds each key, and that key's own place."""
    above = root_place(schema)
    for key in path[1:]:
        yield above, (place := place_under(above, key))
        above = place


def _at(path: Path, place: SchemaPlace, gaps: set[Gap]) -> Field:
    return Field(path, place.types - {"null"}, place.inside(0).types - {"null"}, gaps)


def _merged(path: Path, found: list[Field], more_gaps: list[Gap]) -> Field:
    return Field(
        path,
        {kind for field in found for kind in field.types},
        {kind for field in found for kind in field.item_types},
        {*more_gaps, *(gap for field in found for gap in field.gaps)},
    )
