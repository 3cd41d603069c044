"""Show what the gate would make of a call that nobody has made, step by step."""

import calendar
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import NamedTuple

from django.utils import timezone

from orchestrator.gate import (
    Decision,
    History,
    ProposedCall,
    Target,
    TaskState,
    budget,
    decide,
    open_batch,
)
from orchestrator.gate.facts import CallFacts
from orchestrator.gate.grounding import origins_of
from orchestrator.gate.origins import Source
from orchestrator.gate.rules import shadow_effects
from orchestrator.gate.steps import STEPS
from orchestrator.gate.task_terms import OPENED_UNTRUSTED, task_terms
from orchestrator.gate.types import Standing
from registry.policy.cases import CaseTask, PolicyTestSpec
from registry.policy.compiled import Policy

_STRICTNESS = ("allow", "hold", "refuse")
KEYS_STEP = "Keys of limits"
NO_TARGET = "No target is given here. Add what the tool's preview would return."


class StepResult(NamedTuple):
    name: str
    verdict: str
    reasons: list[str]


def fresh_task(policy: Policy, task_type: str, role: str, agent: str = "") -> TaskState:
    """Return a task that has just opened.

    Without `agent`, it is of the first agent that could open it.
    """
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
        private_from="",
        used={},
        **task_terms(policy, agent=agent, task_type=task_type, role=role)._asdict(),
    )


def try_case(
    policy: Policy, case: PolicyTestSpec, call: ProposedCall | None = None
) -> tuple[Decision, list[StepResult]]:
    """Return the gate's decision and each step's part in it. Dependencies are taken as met.

    `call` stands in for the case's own, since the tester also takes what a file cannot hold.
    """
    call = call or ProposedCall(case.call.tool, case.call.arguments)
    task, now = _task_of(policy, case.task), time_of(case)
    target = Target(fault=NO_TARGET) if case.target is None else Target(case.target)
    totals = defaultdict(Decimal, case.totals)
    history = History(
        awaited=frozenset(policy.tools),
        target=target,
        standing=lambda charge: Standing(totals[charge.limit.spec.name]),
        totals_are_given=True,
        origins=origins_of(task, [Source("a result", case.task.trusted_results, grounds=True)]),
    )
    before_look_up = replace(history, target=None, totals_are_given=False)
    verdicts, items, opened = [], [call], task
    if tool := policy.find_batched_tool(call.name):
        wrapper, items = open_batch(policy, task, tool, call, history)
        verdicts += [(wrapper, call)] if wrapper.refusal else []
    for item in items:
        # As with a live call, the checks that need no target come first.
        decision = decide(policy, task, item, before_look_up, now=now)
        if decision.awaits_target:
            decision = decide(policy, task, item, history, now=now)
        verdicts.append((decision, item))
        task = replace(task, used=budget.plus(task.used, decision.charge))
        for charge in decision.limit_charges:
            totals[charge.limit.spec.name] += charge.amount
    # A batch gets the strictest verdict of its items.
    decision, call = max(verdicts, key=lambda each: _STRICTNESS.index(each[0].verdict))
    steps = list(_steps(decision))
    if decision.tool and not decision.refusal:
        with_keys = replace(history, totals_are_given=False, standing=History().standing)
        if (
            case.target is not None
            and (live := decide(policy, opened, call, with_keys, now=now)).unevaluated
        ):
            said = f"With just this target, a live call would be refused. {live.reasons[0]}"
            steps.append(StepResult(KEYS_STEP, "noted", [said, *live.notes]))
        would = shadow_effects(CallFacts(task, decision.tool, call.arguments, now, target))
        notes = [f'"{name}" would {effect.replace("_", " ")}.' for name, effect in would.items()]
        steps += [StepResult("Shadow rules", "noted", notes)] if notes else []
    return decision, steps


def time_of(case: PolicyTestSpec) -> datetime:
    if case.now:
        return datetime.fromisoformat(case.now)
    # A test must not pass by day and fail by night.
    noon = timezone.now().astimezone(UTC).replace(hour=12, minute=0, second=0, microsecond=0)
    return noon + timedelta(days=calendar.WEDNESDAY - noon.weekday())


def _task_of(policy: Policy, given: CaseTask) -> TaskState:
    task = fresh_task(policy, given.type, given.user.role, given.agent or "")
    because = OPENED_UNTRUSTED if not given.trusted else task.untrusted_because
    return replace(
        task,
        user_id=given.user.id,
        goal=given.goal,
        attributes=given.attributes,
        untrusted_because=because or "It has read untrusted content." * given.has_read_untrusted,
        private_from="An earlier call" * given.has_read_private,
    )


def _steps(decision: Decision) -> Iterator[StepResult]:
    reached = True
    for step in STEPS:
        holds = decision.holds_by_step.get(step.name, [])
        if step.name == decision.refused_by:
            reached = False
            yield StepResult(step.name, "refuse", [*decision.reasons, *decision.notes])
        elif step.needs_history:
            continue
        elif reached:
            reasons = [f"{hold.text} Route: {hold.route.name}." for hold in holds]
            yield StepResult(step.name, "hold" if holds else "allow", reasons)
        else:
            yield StepResult(step.name, "not reached", [])
