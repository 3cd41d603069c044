"""Check a tool's `depends_on`, so that an id comes from a result and is not invented."""

from typing import Any

from orchestrator.codes import Code
from orchestrator.gate.earlier_results import EarlierResults, id_forms
from orchestrator.gate.types import History, Refused
from registry.policy.compiled import Tool
from registry.policy.names import wire_name
from registry.policy.spec import DependencySpec


def require(tool: Tool, arguments: dict[str, Any], history: History) -> None:
    """Refuse a call with an unmet dependency.

    One that is still awaited is checked again when the call is about to run.
    """
    arguments = tool.fixed.merge(arguments)
    for dependency in tool.depends_on:
        if dependency.tool in history.awaited:
            continue
        if lack := lacking(dependency, arguments, history.earlier_results[dependency.tool]):
            first = wire_name(dependency.tool)
            raise Refused(
                Code.DEPENDENCY_UNMET,
                f"{lack} Call {first} first, and use only what it returns.",
                dependency.tool,
            )


def lacking(
    dependency: DependencySpec, arguments: dict[str, Any], earlier_results: EarlierResults
) -> str:
    """Say what these results fail to show. The text is blank if they meet the dependency."""
    if not earlier_results.results:
        return f"{dependency.tool} has not succeeded in this task."
    for field in dependency.required_fields:
        seen = earlier_results.seen(field)
        if not seen:
            return f"No result of {dependency.tool} in this task has a {field}."
        if not seen.issuperset(id_forms(arguments.get(field))):
            return f"This {field} is in no result of {dependency.tool} in this task."
    return ""
