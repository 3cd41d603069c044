"""A task's budget is reserved, kept and given back across its calls and turns."""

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


def test_each_call_of_a_turn_is_charged_before_the_next_is_decided(gateway):
    task = gateway.task(read(cost="0.1"), budget={"cost": "0.25"})
    turn = task.turn(*(call("get", n=n) for n in range(3)))
    assert outcomes(turn) == ["ok", "ok", SPENT]
    assert "0.2 of 0.25 in cost" in turn["results"][2]["observation"]


def test_a_total_stays_exact_from_turn_to_turn(gateway):
    budget = {"totals": [{"tool": "put", "argument": "amount", "max": 0.3}]}
    task = gateway.task(write(input_schema=schema(amount={})), budget=budget)
    seen = [outcome(task.call("put", amount=amount)) for amount in (0.1, -1000, 0.2, 0.01)]
    assert seen == ["ok", "ok", "ok", SPENT]
    assert task.state()["budget"]["totals"][0]["used"] == 0.3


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
def test_a_preset_has_the_same_limits_in_a_task_and_in_the_admin(gateway, preset, limits):
    budget = gateway.task(budget={"preset": preset}).state()["budget"]
    assert [budget[operation]["limit"] for operation in ("read", "write", "execute")] == limits
    in_admin = BudgetPolicy.objects.get(name=preset)
    assert [in_admin.read, in_admin.write, in_admin.execute] == limits
