"""Choose the tools that a task is shown."""

from orchestrator import built_in_tools
from orchestrator.formats.tool_lists import ranking
from orchestrator.gate import TaskState
from orchestrator.gate.permission import permitted_tools
from registry.policy.compiled import Policy, Tool


def shortlist(policy: Policy, task: TaskState) -> list[Tool]:
    if not (tools := permitted_tools(policy, task)):
        return []
    most = policy.task_types[task.type].max_tools
    if most is not None and len(tools) > most:
        best = [tool for _, tool in ranking.ranked(tools, task.goal)[:most]]
        tools = [*best, built_in_tools.FIND_TOOLS, built_in_tools.CALL_TOOL]
    return [*tools, built_in_tools.READ_RESULT, built_in_tools.WAIT]
