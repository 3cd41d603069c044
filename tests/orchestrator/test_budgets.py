from concurrent.futures import ThreadPoolExecutor

import pytest

from registry.models import BudgetPolicy
from tests.ports import free_port
from tests.support.clients import call, outcome, outcomes
from tests.support.policies import policy, read, risky, schema, write
from tests.support.upstream import Response

SPENT = "BUDGET_EXHAUSTED"


def test_forty_calls_racing_for_a_budget_of_ten_send_exactly_ten(gateway, upstream):
    task = gateway.task(write(), budget={"write": 10})
    with ThreadPoolExecutor(40) as threads:
        seen = list(threads.map(lambda n: outcome(task.call("put", n=n)), range(40)))
    assert seen.count("ok") == 10
    assert seen.count(SPENT) == 30
    assert len(upstream.requests) == 10
    assert task.state()["budget"]["write"] == {"used": 10, "limit": 10}


@pytest.mark.parametrize(
    ("budget", "numbers"),
    [
        ({"calls": 2}, "2 of 2 calls"),
        ({"read": 2}, "2 of 2 read calls"),
        ({"per_tool": {"get": 2}}, "2 of 2 calls to get"),
        ({"cost": "0.25"}, "0.2 of 0.25 in cost"),
    ],
)
def test_a_spent_budget_gives_the_numbers_and_says_to_answer(gateway, budget, numbers):
    task = gateway.task(read(cost="0.1"), budget=budget)
    turn = task.turn(*(call("get", n=n) for n in range(3)))
    assert outcomes(turn) == ["ok", "ok", SPENT]
    assert numbers in turn["results"][2]["observation"]
    assert "Answer from what you already have" in turn["results"][2]["observation"]


def test_one_spent_meter_leaves_the_others_usable(gateway):
    task = gateway.task(read(), write(), budget={"write": 0})
    assert [outcome(task.call(name)) for name in ("put", "get")] == [SPENT, "ok"]


def totalled(gateway, most):
    budget = {"totals": [{"tool": "put", "argument": "amount", "max": most}]}
    return gateway.task(write(input_schema=schema(amount={})), budget=budget)


def test_a_negative_amount_never_buys_room(gateway):
    task = totalled(gateway, 100)
    seen = [outcome(task.call("put", amount=amount)) for amount in (60, -1000, 41, "40", 0.01)]
    assert seen == ["ok", "ok", SPENT, "ok", SPENT]
    assert task.state()["budget"]["totals"][0]["used"] == 100


def test_totals_are_exact_in_decimal(gateway):
    task = totalled(gateway, 0.3)
    assert [outcome(task.call("put", amount=amount)) for amount in (0.1, 0.2)] == ["ok", "ok"]


@pytest.mark.parametrize("arguments", [{}, {"amount": "1e9"}, {"amount": [9]}, {"amount": True}])
def test_an_amount_that_cannot_be_counted_is_refused(gateway, arguments):
    assert outcome(totalled(gateway, 100).call("put", **arguments)) == "INVALID_ARGUMENTS"


def test_a_held_call_reserves_budget_and_a_rejection_gives_it_back(gateway):
    task = gateway.task(risky(cost="2"), budget={"write": 1})
    turn = task.hold(n=1)
    assert outcome(task.call("refund", n=2)) == SPENT
    gateway.reviewer.reject(turn)
    budget = task.state()["budget"]
    assert budget["write"]["used"] == 0
    assert budget["calls"]["used"] == 0
    assert budget["cost"]["used"] == "0"
    task.hold(n=3)


def test_budget_comes_back_only_if_nothing_was_sent(gateway, upstream):
    task = gateway.task(write())
    upstream.on("/put", Response("no", 400))
    assert outcome(task.call("put")) == "TOOL_ERROR"
    gateway.apply(policy(f"http://127.0.0.1:{free_port()}", write()))
    assert outcome(task.call("put")) == "UNAVAILABLE"
    assert task.state()["budget"]["write"]["used"] == 1


def test_a_task_keeps_the_budget_that_it_opened_with(gateway):
    task = gateway.task(read(), budget={"read": 1})
    gateway.publish(read(), budget={"read": 5})
    assert outcomes(task.turn(call("get", n=1), call("get", n=2))) == ["ok", SPENT]


@pytest.mark.parametrize(
    ("preset", "limits"),
    [
        ("retrieval", [20, 0, 0]),
        ("research", [30, 2, 0]),
        ("automated-processing", [15, 10, 0]),
        ("coding", [10, 0, 5]),
    ],
)
def test_presets(gateway, preset, limits):
    budget = gateway.task(budget={"preset": preset}).state()["budget"]
    assert [budget[operation]["limit"] for operation in ("read", "write", "execute")] == limits
    in_admin = BudgetPolicy.objects.get(name=preset)
    assert [in_admin.read, in_admin.write, in_admin.execute] == limits


def test_automated_processing_holds_even_a_low_risk_write(gateway):
    task = gateway.task(read(), write(), budget={"preset": "automated-processing"})
    assert outcome(task.call("get")) == "ok"
    task.hold("put")
