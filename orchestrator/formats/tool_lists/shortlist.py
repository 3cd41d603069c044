"""Choose the tools that a task is shown."""

from itertools import accumulate

from orchestrator import built_in_tools
from orchestrator.formats.tool_lists import ranking
from orchestrator.formats.tool_lists.recent_use import most_used_first
from orchestrator.gate import TaskState
from orchestrator.gate.permission import permitted_tools
from registry.policy.compiled import Policy, Tool

_ALWAYS_LISTED = [built_in_tools.READ_RESULT, built_in_tools.WAIT]
_LISTED_WITH_A_SHORTLIST = [built_in_tools.FIND_TOOLS, built_in_tools.CALL_TOOL, *_ALWAYS_LISTED]


def shortlist(policy: Policy, task: TaskState, *, most: int | None = None) -> list[Tool]:
    """Return all the tools that the task may call, or the best and the means to find the rest.

    `most` is a provider's limit on a list's entries, where batch forms and built-in tools count.
    """
    if not (tools := permitted_tools(policy, task)):
        return []
    max_tools = policy.task_types[task.type].max_tools
    whole = [*tools, *_ALWAYS_LISTED]
    if (max_tools is None or len(tools) <= max_tools) and _fitting(whole, most) == whole:
        return whole
    best = _best_first(tools, task)[:max_tools]
    room = None if most is None else most - len(_LISTED_WITH_A_SHORTLIST)
    return [*_fitting(best, room), *_LISTED_WITH_A_SHORTLIST]


def _best_first(tools: list[Tool], task: TaskState) -> list[Tool]:
    """Order tools by the task's goal, then by recent use, and then by how general they are."""
    tools = ranking.general_first(tools)
    # A task without an id is one that lint imagines, whose findings must not vary with traffic.
    if task.id:
        tools = most_used_first(tools, task)
    return [tool for _, tool in ranking.ranked(tools, task.goal)] if task.goal else tools


def _fitting(tools: list[Tool], room: int | None) -> list[Tool]:
    """Return as many of the first tools as fit in so many entries. A batch form takes one too."""
    if room is None:
        return tools
    entries = accumulate(2 if tool.batch else 1 for tool in tools)
    return [tool for tool, used in zip(tools, entries, strict=True) if used <= room]
