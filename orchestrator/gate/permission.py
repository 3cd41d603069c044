"""Decide which tools a task's scopes permit."""

from collections.abc import Callable

from orchestrator.codes import Code
from orchestrator.gate.types import Refused, TaskState
from plumbing.jsontext import brief
from plumbing.text import listing, suggestion
from registry.policy.compiled import Policy, Tool
from registry.policy.names import is_foreign, matches_any


def _may_call(policy: Policy, task: TaskState) -> Callable[[Tool], bool]:
    """Return a test of whether the task may call a tool.

    Both its own scopes and the present policy must agree, so a publish can narrow a task but never
    widen it.
    """
    granted_now = policy.scopes(agent=task.agent, task_type=task.type, role=task.user_role)
    if task.user_source == "sign_in" and task.agent not in policy.sign_in_agents(task.user_role):
        granted_now = []
    return lambda tool: all(
        matches_any(scopes, tool.needed_scope) for scopes in (task.scopes, granted_now)
    )


def permitted_tools(policy: Policy, task: TaskState) -> list[Tool]:
    return list(filter(_may_call(policy, task), policy.tools.values()))


def permit(policy: Policy, task: TaskState, tool: Tool) -> None:
    if not _may_call(policy, task)(tool):
        message = f"This task may not use {tool.wire_name}, which needs {tool.needed_scope}."
        alternatives = _alternatives(permitted_tools(policy, task))
        raise Refused(Code.PERMISSION_DENIED, f"{message} {alternatives}", tool.needed_scope)


def unknown_tool(policy: Policy, task: TaskState, name: str) -> Refused:
    tools = permitted_tools(policy, task)
    if not name:
        message = "This call names no tool, or cannot be read. Write it again, as you were shown."
        return Refused(Code.UNKNOWN_TOOL, f"{message} {_alternatives(tools)}")
    if is_foreign(name):
        # A tool of ours with a like name may do something else, so none is suggested.
        message = f"{brief(name)} is not one of this gateway's tools, so it was not run."
        return Refused(Code.UNKNOWN_TOOL, f"{message} {_alternatives(tools)}")
    # Answer in the spelling that the caller was using.
    hint = suggestion(name, [n for tool in tools for n in (tool.name, tool.wire_name)])
    return Refused(
        Code.UNKNOWN_TOOL, f"There is no tool {brief(name)}.{hint} {_alternatives(tools)}"
    )


def _alternatives(tools: list[Tool]) -> str:
    if not tools:
        return "This task may use no tools."
    names = (t.name if t.name == t.wire_name else f"{t.wire_name} ({t.name})" for t in tools)
    return f"The tools that this task may use are: {listing(names)}."
