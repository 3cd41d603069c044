"""Restrict a task that has seen untrusted content."""

from orchestrator.codes import Code
from orchestrator.gate.task_terms import ALWAYS_UNTRUSTED
from orchestrator.gate.types import Hold, Refused, TaskState
from plumbing.text import counted
from registry.policy.compiled import Policy, Tool

HELD_INSTRUCTIONS = "held hidden or instruction-like text."


def apply_trust(policy: Policy, task: TaskState, tool: Tool) -> list[Hold]:
    if task.trusted:
        return []
    holds, route = [], policy.route(tool.spec.route)
    if tool.risk != "low":
        if policy.task_types[task.type].on_untrusted == "deny":
            raise Refused(
                Code.UNTRUSTED_CONTEXT,
                f"This task is untrusted. {task.untrusted_because} So it may use only low-risk "
                f"tools, and {tool.wire_name} is {tool.risk} risk. Trying again will not help. "
                f"Tell the user why, and this: {_way_forward(policy, task)}",
            )
        holds.append(Hold("trust", "The task has seen untrusted content.", route))
    if task.private_from and tool.spec.sends_external:
        chain = (
            f"Private data could leave. {task.untrusted_because} {task.private_from} returned "
            f"private data. Now {tool.name} would send outside."
        )
        holds.append(Hold("leak", chain, route))
    return holds


def _way_forward(policy: Policy, task: TaskState) -> str:
    approval = (
        "Staff can have such calls wait for approval, with `on_untrusted: require_approval` on the "
        f'task type "{task.type}".'
    )
    if task.untrusted_because.endswith(HELD_INSTRUCTIONS):
        approval += (
            " If that text is meant for you, they can set `filter_instructions: false` on the tool."
        )
    if task.untrusted_because == ALWAYS_UNTRUSTED:
        return f"A new task of this type would be untrusted too. {approval}"
    agent = policy.agents.get(task.agent)
    # A rolling task has no user, and the first of its agent's types.
    if agent is None or task.user_id or agent.task_types[:1] != [task.type]:
        return f"It needs a new task. {approval}"
    seconds = agent.mcp_window_s
    idle = counted(seconds, "second") if seconds % 60 else counted(seconds // 60, "minute")
    return (
        "It needs a new task. An MCP host that cannot open one gets one when staff reset its task "
        f'under "MCP tasks" in the console, or when its key has been idle for {idle} with no write '
        f"pending. {approval}"
    )
