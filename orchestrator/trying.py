"""Asking the gate about calls that nobody has made."""

from collections.abc import Iterator
from typing import NamedTuple

from django.utils import timezone

from orchestrator.codes import Code
from orchestrator.gate import Decision, History, Proposal, TaskState, decide
from orchestrator.gate.decide import standing_holds
from orchestrator.gate.permission import permitted_tools
from orchestrator.gate.rules import shadow_effects
from orchestrator.gate.trust import apply_trust
from orchestrator.gate.types import Refused
from orchestrator.tasks import ALWAYS_UNTRUSTED
from registry.policy.compiled import Policy, Tool

# The gate's steps in its order, each with the refusals and the sources of holds that are its own.
_STEPS: dict[str, set[str]] = {
    "Tool": {Code.UNKNOWN_TOOL},
    "Arguments": {Code.INVALID_ARGUMENTS},
    "Permission": {Code.PERMISSION_DENIED},
    "Rules": {Code.POLICY_DENIED, "rule"},
    "Trust": {Code.UNTRUSTED_CONTEXT, "trust", "leak"},
    "Risk": {"risk"},
    "Budget and rates": {Code.BUDGET_EXHAUSTED, Code.RATE_LIMITED, "budget"},
}


class Step(NamedTuple):
    name: str
    verdict: str
    reasons: list[str]


def fresh_task(policy: Policy, task_type: str, role: str, agent: str = "") -> TaskState:
    """A task that has just opened. Without `agent`, it is of the first that could open it."""
    spec = policy.task_types[task_type]
    able = (n for n in policy.agents if policy.scopes(agent=n, task_type=task_type, role=role))
    agent = agent or next(able, "")
    return TaskState(
        id="",
        agent=agent,
        type=task_type,
        user_id="",
        user_role=role,
        goal="",
        attributes={},
        untrusted_because=ALWAYS_UNTRUSTED * spec.always_untrusted,
        private_from="",
        scopes=policy.scopes(agent=agent, task_type=task_type, role=role),
        budget=spec.budget,
        used={},
    )


def try_call(policy: Policy, task: TaskState, call: Proposal) -> tuple[Decision, list[Step]]:
    """Its dependencies are taken as met."""
    now = timezone.now()
    decision = decide(policy, task, call, History(awaited=frozenset(policy.tools)), now=now)
    steps = list(_steps(decision))
    if decision.tool and not decision.refusal:
        would = shadow_effects(task, decision.tool, call.arguments, now)
        notes = [f'"{name}" would {effect.replace("_", " ")}.' for name, effect in would.items()]
        steps += [Step("Shadow rules", "noted", notes)] if notes else []
    return decision, steps


def _steps(decision: Decision) -> Iterator[Step]:
    reached = True
    for name, own in _STEPS.items():
        holds = [hold for hold in decision.holds if hold.source.partition(":")[0] in own]
        if not reached:
            yield Step(name, "not reached", [])
        elif decision.refusal and decision.refusal.code in own:
            reached = False
            yield Step(name, "refuse", decision.reasons)
        else:
            reasons = [f"{hold.text} Route: {hold.route.name}." for hold in holds]
            yield Step(name, "hold" if holds else "allow", reasons)


def audiences(policy: Policy) -> list[TaskState]:
    """A fresh task for each task type and each role that it names."""
    return [
        fresh_task(policy, name, "" if role == "*" else role)
        for name, spec in policy.task_types.items()
        for role in dict.fromkeys(grant.role for grant in spec.permissions)
    ]


def matrix(policy: Policy, tasks: list[TaskState]) -> list[tuple[Tool, list[tuple[str, str]]]]:
    """For each tool and task, a verdict and its label."""
    permitted = [set(permitted_tools(policy, task)) for task in tasks]
    return [
        (
            tool,
            [
                _cell(policy, task, tool, tool in may)
                for task, may in zip(tasks, permitted, strict=True)
            ],
        )
        for tool in policy.tools.values()
    ]


def _cell(policy: Policy, task: TaskState, tool: Tool, is_permitted: bool) -> tuple[str, str]:
    if not is_permitted:
        return "", "no"
    limits = (
        task.budget.calls,
        getattr(task.budget, tool.spec.operation),
        task.budget.per_tool.get(tool.name),
    )
    if 0 in limits:
        return "", "no budget"
    try:
        holds = [*apply_trust(policy, task, tool), *standing_holds(policy, task, tool)]
    except Refused:
        return "", "untrusted"
    if holds:
        return "hold", "held"
    return ("hold", "up to rules") if tool.rules else ("allow", "yes")
