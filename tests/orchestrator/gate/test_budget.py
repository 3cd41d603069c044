"""The gate charges each call to the budget's meters, and refuses one that does not fit."""

import pytest

from orchestrator.gate import History, ProposedCall, budget
from tests.support.gate import gate_task, verdict, verdicts
from tests.support.policies import read, schema, write

SPENT = "BUDGET_EXHAUSTED"


@pytest.mark.parametrize(
    ("limits", "numbers"),
    [
        ({"calls": 2}, "2 of 2 calls"),
        ({"read": 2}, "2 of 2 read calls"),
        ({"per_tool": {"get": 2}}, "2 of 2 calls to get"),
        ({"cost": "0.25"}, "0.2 of 0.25 in cost"),
    ],
)
def test_a_spent_budget_gives_the_numbers_and_says_to_answer(limits, numbers):
    task = gate_task(read(cost="0.1"), budget=limits)
    decisions = [task.spend("get", n=n) for n in range(3)]
    assert verdicts(decisions) == ["ok", "ok", SPENT]
    assert numbers in decisions[2].refusal.message
    assert "Answer from what you already have" in decisions[2].refusal.message


def test_one_spent_meter_leaves_the_others_usable():
    task = gate_task(read(), write(), budget={"write": 0})
    assert [verdict(task.spend(name)) for name in ("put", "get")] == [SPENT, "ok"]


def totalled(most):
    limits = {"totals": [{"tool": "put", "argument": "amount", "max": most}]}
    return gate_task(write(input_schema=schema(amount={})), budget=limits)


def test_a_negative_amount_never_buys_room():
    task = totalled(100)
    seen = [verdict(task.spend("put", amount=amount)) for amount in (60, -1000, 41, "40", 0.01)]
    assert seen == ["ok", "ok", SPENT, "ok", SPENT]
    assert budget.report(task.state.budget, task.state.used)["totals"][0]["used"] == 100


def test_totals_are_exact_in_decimal():
    task = totalled(0.3)
    assert [verdict(task.spend("put", amount=amount)) for amount in (0.1, 0.2)] == ["ok", "ok"]


@pytest.mark.parametrize("arguments", [{}, {"amount": "1e9"}, {"amount": [9]}, {"amount": True}])
def test_an_amount_that_cannot_be_counted_is_refused(arguments):
    assert verdict(totalled(100).ask("put", **arguments)) == "INVALID_ARGUMENTS"


def test_a_cached_read_counts_as_a_call_and_costs_nothing():
    task = gate_task(read(cost="2"), budget={"cost": "1"})
    assert verdict(task.ask("get")) == SPENT
    assert task.decide(ProposedCall("get"), History(cached=True)).charge == {"calls": 1, "read": 1}


def test_automated_processing_holds_even_a_low_risk_write():
    task = gate_task(read(), write(), budget={"preset": "automated-processing"})
    assert verdict(task.spend("get")) == "ok"
    assert verdict(task.spend("put")) == "held"
