"""The gate's steps run in a fixed order, and the first one that refuses ends the decision."""

from dataclasses import replace

import pytest

from orchestrator.gate import History, ProposedCall
from orchestrator.gate.earlier_results import EarlierResults
from orchestrator.gate.steps import STEPS
from tests.support.gate import gate_task, verdict
from tests.support.policies import contract, limit, read, risky, rule, schema

NEEDS_SEARCH = contract(depends_on=[{"tool": "search"}])
REFUSALS = {
    "Earlier refusals": "BUDGET_EXHAUSTED",
    "Tool": "UNKNOWN_TOOL",
    "Kill switch": "HALTED",
    "Arguments": "INVALID_ARGUMENTS",
    "Permission": "PERMISSION_DENIED",
    "Drift": "POLICY_DENIED",
    "Rules": "POLICY_DENIED",
    "Trust": "UNTRUSTED_CONTEXT",
    "Dependencies": "DEPENDENCY_UNMET",
    "Loops": "LOOP_DETECTED",
    "Budget and rates": "BUDGET_EXHAUSTED",
    "Limits": "BUDGET_EXHAUSTED",
    "Account": "NOT_CONNECTED",
}


def failing(*steps, is_preview=False):
    """Decide on a call that each of these steps, and no other, has a reason to refuse."""
    task = gate_task(
        read(risk="medium", input_schema=schema(n="integer"), **NEEDS_SEARCH),
        read("search"),
        permissions=[{"role": "*", "scopes": ["write:*" if "Permission" in steps else "read:*"]}],
        rules=[rule("never", "true")] if "Rules" in steps else [],
        limits=[limit("none", 0)] if "Limits" in steps else [],
        always_untrusted="Trust" in steps,
        budget={"read": 0 if "Budget and rates" in steps else 1},
    )
    task.state = replace(task.state, user_id="somebody")
    history = History(
        refusals=25 if "Earlier refusals" in steps else 0,
        halted="Kill switch" in steps,
        drifted="Drift" in steps,
        unconnected="shop" * ("Account" in steps),
        repeats=3 if "Loops" in steps else 0,
        earlier_results={"search": EarlierResults([] if "Dependencies" in steps else ["found"])},
    )
    name, n = "nope" if "Tool" in steps else "get", "x" if "Arguments" in steps else 1
    return task.decide(ProposedCall(name, {"n": n}), history, is_preview=is_preview)


def test_the_table_above_has_every_step_that_can_refuse_a_read():
    # These hold a call, or refuse only a write.
    others = ("Masks", "Risk", "Duplicates")
    assert [step.name for step in STEPS if step.name not in others] == list(REFUSALS)


def test_a_call_that_no_step_objects_to_is_allowed_and_charged():
    decision = failing()
    assert decision.verdict == "allow"
    assert decision.refused_by == ""
    assert decision.holds_by_step == {}
    assert decision.charge == {"calls": 1, "read": 1}


@pytest.mark.parametrize("step", REFUSALS)
def test_a_refusal_wins_over_those_of_all_later_steps(step):
    order = list(REFUSALS)
    decision = failing(*order[order.index(step) :])
    assert decision.refused_by == step
    assert verdict(decision) == REFUSALS[step]
    assert decision.charge == {}


@pytest.mark.parametrize("step", REFUSALS)
def test_a_preview_skips_only_permission_dependencies_loops_the_budget_and_limits(step):
    skipped = step in ("Permission", "Dependencies", "Loops", "Budget and rates", "Limits")
    assert failing(step).refused_by == step
    assert failing(step, is_preview=True).refused_by == ("" if skipped else step)


def test_a_preview_is_not_charged():
    assert failing(is_preview=True).charge == {}


def held_by_everything(**limits):
    task = gate_task(
        risky(),
        rules=[rule("ask", "true", "require_approval", route="finance")],
        routes=[{"name": "finance"}],
        always_untrusted=True,
        on_untrusted="require_approval",
        budget={"hold_writes": True, **limits},
    )
    return task.decide(ProposedCall("refund"), History(possible_duplicate=True))


def test_every_reason_to_hold_is_kept_under_its_step_with_its_route():
    decision = held_by_everything()
    assert decision.verdict == "hold"
    assert [
        (step, hold.source, hold.route.name)
        for step, holds in decision.holds_by_step.items()
        for hold in holds
    ] == [
        ("Rules", "rule:ask", "finance"),
        ("Trust", "trust", "any reviewer"),
        ("Risk", "risk", "any reviewer"),
        ("Budget and rates", "budget", "any reviewer"),
        ("Duplicates", "duplicate", "any reviewer"),
    ]
    assert decision.charge == {"calls": 1, "write": 1}


def test_a_later_refusal_wins_over_earlier_holds_which_stay_on_the_decision():
    decision = held_by_everything(write=0)
    assert decision.verdict == "refuse"
    assert decision.refused_by == "Budget and rates"
    assert decision.reasons == [decision.refusal.message]
    assert list(decision.holds_by_step) == ["Rules", "Trust", "Risk"]
