"""Drop the nulls that OpenAI's strict mode makes a model write for arguments that it leaves out."""

from functools import lru_cache
from typing import Any

from orchestrator.formats.tool_lists.listed_tools import listed_tools_of
from orchestrator.formats.tool_lists.strict_mode import made_strict
from registry.policy.compiled import Tool
from registry.policy.schema_places import SchemaPlace, root_place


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
    return made_strict(listed_tools_of(tool, "openai")[:1], "openai")[0].strict


def without_optional_nulls(value: Any, schema: dict[str, Any]) -> Any:
    return _without_nulls(value, root_place(schema))


def _without_nulls(value: Any, place: SchemaPlace) -> Any:
    if isinstance(value, list):
        return [_without_nulls(item, place.inside(n)) for n, item in enumerate(value)]
    if not isinstance(value, dict):
        return value
    return {
        name: _without_nulls(item, place.inside(name))
        for name, item in value.items()
        if item is not None or not place.takes_filler(name)
    }
