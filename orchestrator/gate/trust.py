"""What a task may still do once it has seen untrusted content."""

from orchestrator.codes import Code
from orchestrator.gate.types import Hold, Refused, TaskState
from registry.policy.compiled import Policy, Tool


def apply_trust(policy: Policy, task: TaskState, tool: Tool) -> list[Hold]:
    if task.trusted or tool.risk == "low":
        return []
    if policy.task_types[task.type].on_untrusted == "require_approval":
        return [
            Hold("trust", "The task has seen untrusted content.", policy.route(tool.spec.route))
        ]
    raise Refused(
        Code.UNTRUSTED_CONTEXT,
        f"This task has seen untrusted content, so it may use only low-risk tools, and "
        f"{tool.wire_name} is {tool.risk} risk. Tell the user that this needs a new task.",
    )
