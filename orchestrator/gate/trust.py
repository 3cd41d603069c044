"""Restrict a task that has seen untrusted content."""

from orchestrator.codes import Code
from orchestrator.gate.types import Hold, Refused, TaskState
from registry.policy.compiled import Policy, Tool


def apply_trust(policy: Policy, task: TaskState, tool: Tool) -> list[Hold]:
    if task.trusted:
        return []
    holds, route = [], policy.route(tool.spec.route)
    if tool.risk != "low":
        if policy.task_types[task.type].on_untrusted == "deny":
            raise Refused(
                Code.UNTRUSTED_CONTEXT,
                f"This task has seen untrusted content, so it may use only low-risk tools, and "
                f"{tool.wire_name} is {tool.risk} risk. Tell the user that this needs a new task.",
            )
        holds.append(Hold("trust", "The task has seen untrusted content.", route))
    if task.private_from and tool.spec.sends_external:
        chain = (
            f"Private data could leave. {task.untrusted_because} {task.private_from} returned "
            f"private data. Now {tool.name} would send outside."
        )
        holds.append(Hold("leak", chain, route))
    return holds
