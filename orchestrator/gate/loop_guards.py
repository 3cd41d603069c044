"""Refuse the calls of an agent that repeats itself, is refused too often or goes too fast."""

from orchestrator.codes import Code
from orchestrator.gate.types import History, Refused, TaskState
from plumbing.text import counted
from registry.policy.compiled import Tool
from registry.policy.spec import AgentSpec

# A write that is meant to be repeated, such as a key press, is allowed at least this long a run.
MEANT_REPEATS = 20


def stop_after_refusals(task: TaskState, history: History) -> None:
    if history.refusals >= task.budget.max_refusals:
        raise Refused(
            Code.BUDGET_EXHAUSTED,
            f"Stop. This task has reached its limit of {task.budget.max_refusals} refused or "
            "rejected calls, and no further call will run. Give your final answer from what you "
            "already have, and say what is left undone.",
            "max_refusals",
        )


def detect_loop(task: TaskState, tool: Tool, history: History) -> None:
    allowed = task.budget.max_repeats
    if not tool.is_read and not tool.spec.resend_window_s:
        allowed = max(allowed, MEANT_REPEATS)
    # MCP hosts list resources whenever they connect, whatever the model does.
    if history.repeats < allowed or tool.mcp_method.endswith("/list"):
        return
    what = "returned the same result" if tool.is_read else "been made"
    raise Refused(
        Code.LOOP_DETECTED,
        f"This exact call has already {what} {counted(history.repeats, 'time')}, with nothing new "
        "in between. Do not repeat it: use what you have, try something else, or tell the user.",
    )


def limit_rates(agent: AgentSpec, tool: Tool, history: History) -> None:
    if agent.calls_per_minute is not None and history.calls_this_minute >= agent.calls_per_minute:
        message = f"This agent may make {agent.calls_per_minute} calls a minute. Wait a minute."
        raise Refused(Code.RATE_LIMITED, message, "calls_per_minute", retryable=True)
    most = agent.writes_per_day
    if not tool.is_read and most is not None and history.writes_today >= most:
        message = (
            f"This agent may make {most} writes in 24 hours, over all its tasks, and has made "
            "them. A new task will not help. Tell the user."
        )
        raise Refused(Code.RATE_LIMITED, message, "writes_per_day", retryable=True)
