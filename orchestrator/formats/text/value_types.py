"""Give the values that a model wrote between tags the types that the tool's schema names."""

from typing import Any

from orchestrator.formats.text.cursor import Steps, Unreadable, whole_value
from orchestrator.formats.text.nested_tags import ITEM
from plumbing import jsontext
from registry.policy.schema_places import SchemaPlace


def with_types(
    arguments: dict[str, Any], root: SchemaPlace, names: dict[str, str], *, is_batch: bool
) -> Any:
    """Return the typed arguments. `names` gives the schema's name for each alias."""
    steps = Steps()

    def typed(value: Any, place: SchemaPlace) -> Any:
        if isinstance(value, list):
            value = _as_meant(value, place.types)
        if isinstance(value, dict):
            return {k: typed(item, place.inside(names.get(k) or k)) for k, item in value.items()}
        if isinstance(value, list):
            return [typed(item, place.inside(index)) for index, item in enumerate(value)]
        return _read(value, place.types, steps)

    def items(value: Any) -> Any:
        if isinstance(value, list):
            return [typed(item, root) for item in value]
        return _read(value, {"array"}, steps) if isinstance(value, str) else value

    if is_batch:
        return {key: items(value) for key, value in arguments.items()}
    return typed(arguments, root)


def _as_meant(items: list[Any], types: set[str]) -> Any:
    """Tell a list from what nested tags write the same way: nothing, or the one key `item`."""
    if "array" in types or len(items) > 1:
        return items
    if "object" in types:
        return {ITEM: items[0]} if items else {}
    return items or ""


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
