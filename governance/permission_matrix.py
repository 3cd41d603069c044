"""Work out which tools each task type and role may call."""

from collections.abc import Iterable

from governance.tester import fresh_task
from orchestrator.gate import TaskState, budget
from orchestrator.gate.permission import permitted_tools
from orchestrator.gate.steps import risk_holds
from orchestrator.gate.trust import apply_trust
from orchestrator.gate.types import Refused
from registry.policy.compiled import Policy, Tool


def tasks_by_type_and_role(policy: Policy) -> list[TaskState]:
    """Return a fresh task for each task type and each role that it names."""
    return [
        fresh_task(policy, name, "" if role == "*" else role)
        for name, spec in policy.task_types.items()
        for role in dict.fromkeys(entry.role for entry in spec.permissions)
    ]


def matrix(
    policy: Policy, tasks: list[TaskState], tools: Iterable[Tool]
) -> list[tuple[Tool, list[tuple[str, str]]]]:
    """Return a verdict and its label for each tool and task."""
    permitted = [set(permitted_tools(policy, task)) for task in tasks]
    return [
        (
            tool,
            [
                _cell(policy, task, tool, tool in may)
                for task, may in zip(tasks, permitted, strict=True)
            ],
        )
        for tool in tools
    ]


def _cell(policy: Policy, task: TaskState, tool: Tool, is_permitted: bool) -> tuple[str, str]:
    if not is_permitted:
        return "", "no"
    if budget.allows_no_call(task.budget, tool):
        return "", "no budget"
    try:
        holds = [
            *([] if tool.spec.grounded_arguments else apply_trust(policy, task, tool, {}, None)),
            *risk_holds(policy, tool),
            *budget.holds(policy, task, tool),
        ]
    except Refused:
        return "", "untrusted"
    if holds:
        return "hold", "held"
    if tool.spec.grounded_arguments and not task.trusted and tool.risk != "low":
        return "hold", "if grounded"
    return ("hold", "up to rules") if tool.rules or tool.limits else ("allow", "yes")
