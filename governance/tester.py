"""Show what the gate would make of a call that nobody has made, step by step."""

from collections.abc import Iterator
from typing import NamedTuple

from django.utils import timezone

from orchestrator.gate import Decision, History, ProposedCall, TaskState, decide
from orchestrator.gate.rules import shadow_effects
from orchestrator.gate.steps import STEPS
from orchestrator.gate.task_terms import task_terms
from registry.policy.compiled import Policy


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


def try_call(
    policy: Policy, task: TaskState, call: ProposedCall
) -> tuple[Decision, list[StepResult]]:
    """Return the gate's decision and each step's part in it. Dependencies are taken as met."""
    now = timezone.now()
    decision = decide(policy, task, call, History(awaited=frozenset(policy.tools)), now=now)
    steps = list(_steps(decision))
    if decision.tool and not decision.refusal:
        would = shadow_effects(task, decision.tool, call.arguments, now)
        notes = [f'"{name}" would {effect.replace("_", " ")}.' for name, effect in would.items()]
        steps += [StepResult("Shadow rules", "noted", notes)] if notes else []
    return decision, steps


def _steps(decision: Decision) -> Iterator[StepResult]:
    reached = True
    for step in STEPS:
        holds = decision.holds_by_step.get(step.name, [])
        if step.name == decision.refused_by:
            reached = False
            yield StepResult(step.name, "refuse", decision.reasons)
        elif step.needs_history:
            continue
        elif reached:
            reasons = [f"{hold.text} Route: {hold.route.name}." for hold in holds]
            yield StepResult(step.name, "hold" if holds else "allow", reasons)
        else:
            yield StepResult(step.name, "not reached", [])
