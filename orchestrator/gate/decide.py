"""The gate's steps, in order."""

from collections.abc import Iterator
from datetime import datetime

from orchestrator.gate import budget, permission, rules, trust, validation
from orchestrator.gate.types import Decision, Hold, Proposal, Refused, TaskState
from registry.policy.compiled import Policy, Tool


def decide(policy: Policy, task: TaskState, call: Proposal, *, now: datetime) -> Decision:
    tool = policy.find_tool(call.name)
    try:
        if tool is None:
            raise permission.unknown_tool(policy, task, call.name)
        validation.validate(tool, call)
        permission.permit(policy, task, tool)
        holds = (
            *rules.apply_rules(policy, task, tool, call.arguments, now),
            *trust.apply_trust(policy, task, tool),
            *_standing_holds(policy, task, tool),
        )
        charge = budget.charge_for(task, tool, call.arguments)
    except Refused as refused:
        return Decision(tool, refusal=refused.failure, causes=refused.causes)
    return Decision(tool, holds=holds, charge=charge)


def _standing_holds(policy: Policy, task: TaskState, tool: Tool) -> Iterator[Hold]:
    route = policy.route(tool.spec.route)
    if tool.risk in ("high", "critical"):
        yield Hold("risk", f"The tool's risk is {tool.risk}.", route)
    if task.budget.hold_writes and not tool.is_read:
        yield Hold("budget", "This task's budget holds every write.", route)
