"""Making sure that an id came from a tool's result, and was not invented."""

from collections.abc import Iterator
from typing import Any

from orchestrator.codes import Code
from orchestrator.gate.types import History, Refused
from plumbing import jsontext
from registry.policy.compiled import Tool
from registry.policy.names import wire_name
from registry.policy.spec import DependencySpec


def require(tool: Tool, arguments: dict[str, Any], history: History) -> None:
    """A dependency that is still awaited is checked when the call is about to run."""
    for dependency in tool.depends_on:
        if dependency.tool in history.awaited:
            continue
        if lack := lacking(dependency, arguments, history.results.get(dependency.tool, [])):
            first = wire_name(dependency.tool)
            raise Refused(
                Code.DEPENDENCY_UNMET,
                f"{lack} Call {first} first, and use only what it returns.",
                dependency.tool,
            )


def lacking(dependency: DependencySpec, arguments: dict[str, Any], results: list[Any]) -> str:
    """What these results fail to show, or nothing if they meet the dependency."""
    if not results:
        return f"{dependency.tool} has not succeeded in this task."
    for field in dependency.required_fields:
        seen = {key for value in _values_of(field, results) for key in _keys(value)}
        if not seen:
            return f"No result of {dependency.tool} in this task has a {field}."
        if not seen.issuperset(_keys(arguments.get(field))):
            return f"This {field} is in no result of {dependency.tool} in this task."
    return ""


def _values_of(field: str, node: Any) -> Iterator[Any]:
    if isinstance(node, dict) and field in node:
        yield node[field]
    if isinstance(node, dict | list):
        for child in node.values() if isinstance(node, dict) else node:
            yield from _values_of(field, child)


def _keys(value: Any) -> Iterator[str]:
    """Each value in a list counts by itself, and 1042 is the same id as "1042"."""
    if isinstance(value, list):
        for item in value:
            yield from _keys(item)
    elif isinstance(value, float) and value.is_integer():
        yield str(int(value))
    elif value is not None:
        yield value if isinstance(value, str) else jsontext.dumps(value, sort_keys=True)
