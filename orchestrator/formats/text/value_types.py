"""Give the values that a model wrote between tags the types that the tool's schema names."""

from typing import Any

from orchestrator.formats.text.cursor import Steps, Unreadable, whole_value
from orchestrator.formats.text.nested_tags import ITEM
from orchestrator.formats.text.notations import NESTED
from orchestrator.gate import ProposedCall
from plumbing import jsontext
from registry.policy.schema_places import SchemaPlace


def typed_arguments(
    call: ProposedCall, root: SchemaPlace, names: dict[str, str], *, is_batch: bool
) -> dict[str, Any]:
    """Return the call's arguments with their types. `names` gives the name behind each alias."""
    steps = Steps()

    def typed(value: Any, place: SchemaPlace) -> Any:
        if isinstance(value, str):
            return _read(value, place.types, steps)
        if call.kind != NESTED:
            return value
        if isinstance(value, list):
            value = _as_meant(value, place.types)
        if isinstance(value, list):
            return [typed(item, place.inside(index)) for index, item in enumerate(value)]
        return members(value, place) if isinstance(value, dict) else value

    def members(value: dict[str, Any], place: SchemaPlace) -> dict[str, Any]:
        return {key: typed(item, place.inside(names.get(key, key))) for key, item in value.items()}

    def items(value: Any) -> Any:
        if isinstance(value, list):
            return [typed(item, root) for item in value]
        return _read(value, {"array"}, steps) if isinstance(value, str) else value

    if is_batch:
        return {key: items(value) for key, value in call.arguments.items()}
    return members(call.arguments, root)


def _as_meant(items: list[Any], types: set[str]) -> Any:
    """Tell a list from what nested tags write the same way: nothing, or the one key `item`."""
    if "array" in types or len(items) > 1:
        return items
    if "object" in types:
        return {ITEM: items[0]} if items else {}
    return items or (None if "null" in types and "string" not in types else "")


def _read(text: str, types: set[str], steps: Steps) -> Any:
    """Read a text as one of the types that the schema names, or else leave it a string.

    Where the schema names none, only an object or an array is read: `1042` may well be an id.
    """
    if types == {"string"}:
        return text
    try:
        value = whole_value(text, steps)
    except Unreadable:
        return text
    kind = jsontext.type_name(value).replace("integer", "number")
    return value if kind != "string" and kind in (types or {"object", "array"}) else text
