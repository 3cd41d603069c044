"""A task that repeats itself or is refused too often is stopped."""

import itertools

from tests.support.clients import call, outcome, outcomes
from tests.support.policies import read, risky, write
from tests.support.upstream import Response

LOOP = "LOOP_DETECTED"
IDS = itertools.count()


def repeat(task, tool, times):
    return [outcomes(task.turn(call(tool) | {"id": f"c{n}-{next(IDS)}"}))[0] for n in range(times)]


def test_the_same_result_three_times_is_a_loop_until_a_write_succeeds(gateway, upstream):
    task = gateway.task(read(), write(), write("fails"))
    upstream.on("/fails", Response("no", 400))
    assert repeat(task, "get", 4) == ["ok"] * 3 + [LOOP]
    task.call("fails")
    assert outcome(task.call("get")) == LOOP
    task.call("put")
    assert outcome(task.call("get")) == "ok"


def test_polling_a_changing_job_or_fetching_many_ids_is_no_loop(gateway, upstream):
    task = gateway.task(read("poll"), read())
    upstream.on("/poll", *({"percent": n // 2} for n in range(10)))
    upstream.on("/get", "the same for all")
    assert repeat(task, "poll", 10) == ["ok"] * 10
    assert outcomes(task.turn(*(call("get", id=n) for n in range(30)))) == ["ok"] * 30


def test_the_same_write_is_sent_only_so_often_whatever_it_returns(gateway, upstream):
    task = gateway.task(write(), budget={"max_repeats": 2})
    upstream.on("/put", {"id": 1}, Response("no", 400))
    assert repeat(task, "put", 3) == ["ok", "TOOL_ERROR", LOOP]
    assert len(upstream.requests) == 2
    within_a_turn = task.turn(*[call("put", n=1)] * 3, on_error="partial-success")
    assert outcomes(within_a_turn)[2] == LOOP


def test_after_too_many_refusals_a_task_is_only_told_to_stop(gateway, upstream):
    task = gateway.task(read(), risky(), budget={"max_refusals": 2})
    rejected, waiting = task.hold(n=1), task.hold(n=2)
    task.call("nope")
    assert outcome(task.call("get")) == "ok"
    gateway.reviewer.reject(rejected)
    for tool in ("get", "nope"):
        assert "Stop." in task.call(tool)["observation"]
    gateway.reviewer.approve(waiting)
    assert outcome(task.result(waiting)) == "ok"
    assert len(upstream.requests) == 2
