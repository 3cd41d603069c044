"""Describe a target as rules get it, without the wrapper that MCP servers put around a value."""

from typing import Any

from plumbing.jsonwalk import rewrite
from registry.policy.schema_places import root_place
from registry.policy.schemas import BadSchema, check_schema, top_level

WRAPPER = "result"
_KEPT = ("$schema", "$id", "$defs", "definitions")
_WAS_AT, _IS_AT = f"#/properties/{WRAPPER}/", "#/allOf/0/"


def unwrapped(schema: dict[str, Any] | None, upstream_kind: str) -> dict[str, Any] | None:
    """Return the schema of what is inside a read's wrapper, or None if there is no wrapper."""
    if upstream_kind != "mcp" or not schema or not _is_sound(schema):
        return None
    if (fields := top_level(schema).properties).keys() != {WRAPPER}:
        return None
    types = root_place(schema).inside(WRAPPER).types
    if types and not types & {"object", "string"}:
        # A number or a list has no fields, so the wrapper's key is its only name.
        return None
    kept = {key: schema[key] for key in _KEPT if key in schema}
    inner: dict[str, Any] = rewrite(kept | {"allOf": [fields[WRAPPER]]}, _moved)
    return inner if _is_sound(inner) else {}


def _moved(value: Any, key: str) -> Any:
    if key == "$ref" and isinstance(value, str) and f"{value}/".startswith(_WAS_AT):
        return f"{value}/".replace(_WAS_AT, _IS_AT, 1)[:-1]
    return value


def _is_sound(schema: dict[str, Any]) -> bool:
    try:
        check_schema(schema)
    except BadSchema:
        return False
    return True
