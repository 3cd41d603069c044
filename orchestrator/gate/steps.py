"""List the gate's steps in their order, and run a call through them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import NamedTuple

from orchestrator.codes import Code
from orchestrator.gate import (
    budget,
    dependencies,
    fixed_arguments,
    limits,
    loop_guards,
    masked_writes,
    permission,
    rules,
    trust,
    validation,
)
from orchestrator.gate.facts import CallFacts
from orchestrator.gate.types import (
    Decision,
    History,
    Hold,
    LimitCharge,
    ProposedCall,
    Refused,
    TaskState,
    Usage,
)
from registry.policy.compiled import Policy, Tool

DRIFTED = "This tool has changed on its server, and cannot be used until staff have reviewed that"
_HALTED = "Staff have halted such calls for now, so this one was not run. Tell the user."
_DUPLICATE = "It is a possible duplicate: this task has made the same call before."


@dataclass
class _Case:
    """A case is one call on its way through the steps."""

    policy: Policy
    task: TaskState
    call: ProposedCall
    history: History
    now: datetime
    found: Tool | None
    is_preview: bool
    charge: Usage = field(default_factory=dict)
    limit_charges: list[LimitCharge] = field(default_factory=list)

    @cached_property
    def facts(self) -> CallFacts:
        return CallFacts(self.task, self.tool, self.call.arguments, self.now, self.history.target)

    @property
    def tool(self) -> Tool:
        assert self.found, "The step that refuses unknown tools comes first."
        return self.found


class Step(NamedTuple):
    """A step of the gate raises `Refused`, or returns its reasons to hold the call, if any."""

    name: str
    check: Callable[[_Case], list[Hold] | None]
    # Only earlier calls or live state can trip such a step, so the tester leaves it out.
    needs_history: bool = False
    checks_previews: bool = True


def _refusals(case: _Case) -> None:
    loop_guards.stop_after_refusals(case.task, case.history)


def _tool(case: _Case) -> None:
    if case.found is None:
        raise permission.unknown_tool(case.policy, case.task, case.call.name)


def _kill_switch(case: _Case) -> None:
    if case.history.halted:
        raise Refused(Code.HALTED, _HALTED, retryable=True)


def _arguments(case: _Case) -> None:
    fixed_arguments.validate(case.tool, case.call)


def _permission(case: _Case) -> None:
    permission.permit(case.policy, case.task, case.tool)


def _drift(case: _Case) -> None:
    if case.history.drifted:
        raise Refused(Code.POLICY_DENIED, f"{DRIFTED}.", "drift")


def _masks(case: _Case) -> None:
    masked_writes.refuse_masks(case.tool, case.call.arguments, case.history)


def _rules(case: _Case) -> list[Hold]:
    return rules.apply_rules(case.policy, case.facts, is_preview=case.is_preview)


def _trust(case: _Case) -> list[Hold]:
    arguments, origins = case.call.arguments, case.history.origins
    return trust.apply_trust(case.policy, case.task, case.tool, arguments, origins)


def _risk(case: _Case) -> list[Hold]:
    return risk_holds(case.policy, case.tool)


def _dependencies(case: _Case) -> None:
    dependencies.require(case.tool, case.call.arguments, case.history)


def _loops(case: _Case) -> None:
    loop_guards.detect_loop(case.task, case.tool, case.history)


def _budget_and_rates(case: _Case) -> list[Hold]:
    task, tool = case.task, case.tool
    case.charge = budget.charge_for(task, tool, case.call.arguments, free=case.history.cached)
    loop_guards.limit_rates(case.policy.agents[task.agent], tool, case.history)
    return budget.holds(case.policy, task, tool)


def _limits(case: _Case) -> list[Hold]:
    case.limit_charges = limits.charges_for(case.facts, case.history)
    return limits.holds(case.policy, case.facts, case.limit_charges)


def _account(case: _Case) -> None:
    if not (upstream := case.history.unconnected):
        return
    said = f"{case.tool.wire_name} needs its user's own account at {upstream}"
    if not case.task.user_id:
        raise Refused(Code.PERMISSION_DENIED, f"{said}, and this task has no user.", "account")
    allowed = ", or have not let this agent use it" if case.task.user_source == "agent" else ""
    said = f"This call was not run. {said}. They have not connected one{allowed}."
    raise Refused(Code.NOT_CONNECTED, said, "account", retryable=True)


def _duplicates(case: _Case) -> list[Hold]:
    if not case.history.possible_duplicate:
        return []
    return [Hold("duplicate", _DUPLICATE, case.policy.route(case.tool.spec.route))]


STEPS = (
    Step("Earlier refusals", _refusals, needs_history=True),
    Step("Tool", _tool),
    Step("Kill switch", _kill_switch, needs_history=True),
    Step("Arguments", _arguments),
    Step("Permission", _permission, checks_previews=False),
    Step("Drift", _drift, needs_history=True),
    Step("Rules", _rules),
    Step("Trust", _trust),
    Step("Masks", _masks, needs_history=True),
    Step("Risk", _risk),
    Step("Dependencies", _dependencies, needs_history=True, checks_previews=False),
    Step("Loops", _loops, needs_history=True, checks_previews=False),
    Step("Budget and rates", _budget_and_rates, checks_previews=False),
    Step("Limits", _limits, checks_previews=False),
    # Nobody should be asked to connect an account for a call that is refused anyway.
    Step("Account", _account, needs_history=True),
    Step("Duplicates", _duplicates, needs_history=True),
)


def decide(
    policy: Policy,
    task: TaskState,
    call: ProposedCall,
    history: History,
    *,
    now: datetime,
    is_preview: bool = False,
) -> Decision:
    """Decide on one call. The first step that refuses it ends the decision.

    A preview is a read that the policy asked for, so it needs none of the task's scopes or budget.
    """
    tool = policy.find_tool(call.name)
    case = _Case(policy, task, call, history, now, tool, is_preview)
    holds: dict[str, list[Hold]] = {}
    for step in STEPS:
        if is_preview and not step.checks_previews:
            continue
        try:
            if found := step.check(case):
                holds[step.name] = found
        except Refused as refused:
            return Decision(
                tool,
                refused.failure,
                refused.causes,
                holds,
                refused_by=step.name,
                notes=refused.notes,
                unevaluated=refused.unevaluated,
            )
    return Decision(
        tool,
        holds_by_step=holds,
        charge=case.charge,
        limit_charges=case.limit_charges,
        awaits_target=case.tool.needs_target and history.target is None and not is_preview,
    )


def open_batch(
    policy: Policy, task: TaskState, tool: Tool, call: ProposedCall, history: History
) -> tuple[Decision, list[ProposedCall]]:
    """Decide on a batch as a wrapper. Each of its items must then pass `decide`."""
    try:
        loop_guards.stop_after_refusals(task, history)
        items = validation.batch_items(tool, call)
        permission.permit(policy, task, tool)
    except Refused as refused:
        steps = {Code.INVALID_ARGUMENTS: "Arguments", Code.PERMISSION_DENIED: "Permission"}
        step = steps.get(refused.failure.code, "Earlier refusals")
        return Decision(tool, refused.failure, refused.causes, refused_by=step), []
    return Decision(tool), items


def decide_built_in(
    task: TaskState, tool: Tool, call: ProposedCall, history: History, *, free: bool
) -> Decision:
    """Decide on a call to a built-in tool.

    It reaches nothing that the task could not reach already, so only its arguments and the budget
    are checked.
    """
    try:
        if not free:
            loop_guards.stop_after_refusals(task, history)
        validation.validate(tool, call)
        return Decision(tool, charge={} if free else budget.charge_one_call(task))
    except Refused as refused:
        return Decision(tool, refusal=refused.failure, causes=refused.causes)


def risk_holds(policy: Policy, tool: Tool) -> list[Hold]:
    if tool.risk not in ("high", "critical"):
        return []
    return [Hold("risk", f"The tool's risk is {tool.risk}.", policy.route(tool.spec.route))]
