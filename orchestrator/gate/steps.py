"""The gate's steps, in order."""

from collections.abc import Iterator
from datetime import datetime

from orchestrator.codes import Code
from orchestrator.gate import (
    budget,
    dependencies,
    loop_guards,
    permission,
    rules,
    trust,
    validation,
)
from orchestrator.gate.types import Decision, History, Hold, ProposedCall, Refused, TaskState
from registry.policy.compiled import Policy, Tool

DRIFTED = "This tool has changed on its server, and cannot be used until staff have reviewed that"
_HALTED = "Staff have halted such calls for now, so this one was not run. Tell the user."
_DUPLICATE = "It is a possible duplicate: this task has made the same call before."


def decide(
    policy: Policy,
    task: TaskState,
    call: ProposedCall,
    history: History,
    *,
    now: datetime,
    is_preview: bool = False,
) -> Decision:
    """Decide on one call. The policy asks for a preview, so that needs no scope and no budget."""
    tool = policy.find_tool(call.name)
    holds: list[Hold] = []
    try:
        loop_guards.stop_after_refusals(task, history)
        if tool is None:
            raise permission.unknown_tool(policy, task, call.name)
        if history.halted:
            raise Refused(Code.HALTED, _HALTED, retryable=True)
        validation.validate(tool, call)
        if not is_preview:
            permission.permit(policy, task, tool)
        if history.drifted:
            raise Refused(Code.POLICY_DENIED, f"{DRIFTED}.", "drift")
        holds += rules.apply_rules(policy, task, tool, call.arguments, now)
        holds += trust.apply_trust(policy, task, tool)
        holds += standing_holds(policy, task, tool)
        if history.possible_duplicate:
            holds.append(Hold("duplicate", _DUPLICATE, policy.route(tool.spec.route)))
        if is_preview:
            return Decision(tool, holds=tuple(holds))
        dependencies.require(tool, call.arguments, history)
        loop_guards.detect_loop(task, tool, history)
        charge = budget.charge_for(task, tool, call.arguments, free=history.cached)
        loop_guards.limit_rates(policy.agents[task.agent], tool, history)
    except Refused as refused:
        return Decision(tool, refusal=refused.failure, causes=refused.causes, holds=tuple(holds))
    return Decision(tool, holds=tuple(holds), charge=charge)


def open_batch(
    policy: Policy, task: TaskState, tool: Tool, call: ProposedCall, history: History
) -> tuple[Decision, list[ProposedCall]]:
    """Decide on a batch as a wrapper. Each of its items must then pass `decide`."""
    try:
        loop_guards.stop_after_refusals(task, history)
        items = validation.batch_items(tool, call)
        permission.permit(policy, task, tool)
    except Refused as refused:
        return Decision(tool, refusal=refused.failure, causes=refused.causes), []
    return Decision(tool), items


def decide_built_in(
    task: TaskState, tool: Tool, call: ProposedCall, history: History, *, free: bool
) -> Decision:
    """It reaches nothing that the task could not reach already, so only its use is limited."""
    try:
        if not free:
            loop_guards.stop_after_refusals(task, history)
        validation.validate(tool, call)
        return Decision(tool, charge={} if free else budget.charge_one_call(task))
    except Refused as refused:
        return Decision(tool, refusal=refused.failure, causes=refused.causes)


def standing_holds(policy: Policy, task: TaskState, tool: Tool) -> Iterator[Hold]:
    route = policy.route(tool.spec.route)
    if tool.risk in ("high", "critical"):
        yield Hold("risk", f"The tool's risk is {tool.risk}.", route)
    if task.budget.hold_writes and not tool.is_read:
        yield Hold("budget", "This task's budget holds every write.", route)
