"""A task that repeats itself or is refused too often is stopped."""

import itertools
from datetime import timedelta

from django.db.models import F

from orchestrator.models import Call, Task
from tests.support.clients import call, outcome, outcomes
from tests.support.policies import read, risky, write
from tests.support.upstream import Response

LOOP = "LOOP_DETECTED"
OK = ["ok", "ok"]
HOUR = timedelta(hours=1)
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


def test_a_look_between_other_work_is_no_loop_but_a_cycle_is(gateway, upstream):
    task = gateway.task(read("status"), read(), write())
    for n in range(4):
        assert [outcome(task.call(t, **a)) for t, a in [("status", {}), ("get", {"n": n})]] == OK
    for n in range(4):
        assert outcomes(task.turn(call("put", n=n), call("status"))) == OK
    cycle = [outcome(task.call("get", n=n)) for n in "abababa"]
    assert cycle == ["ok"] * 6 + [LOOP]


def test_a_write_that_gets_somewhere_may_be_repeated(gateway, upstream):
    task = gateway.task(write("next"), read())
    upstream.on("/get", *({"page": n} for n in (1, 2, 3, 4, 5, 5, 5)))
    seen = [repeat(task, "next", 1) + repeat(task, "get", 1) for _ in range(7)]
    assert seen == [OK] * 7
    assert repeat(task, "next", 1) == [LOOP]


def test_a_read_after_a_pause_or_an_approved_write_is_no_loop(gateway):
    task = gateway.task(read(), risky())
    held = task.hold()
    assert repeat(task, "get", 4)[3] == LOOP
    gateway.reviewer.approve(held)
    task.result(held)
    assert repeat(task, "get", 4) == ["ok"] * 3 + [LOOP]
    Task.objects.filter(id=task.id).update(budget_from=F("budget_from") - HOUR)
    Call.objects.filter(task=task.id).update(created_at=F("created_at") - HOUR)
    Call.objects.filter(task=task.id).update(ended_at=F("ended_at") - HOUR)
    assert repeat(task, "get", 4) == ["ok"] * 3 + [LOOP]


def test_a_key_can_be_pressed_five_times(gateway, upstream):
    task = gateway.task(write("press", resend_window_s=0))
    assert [outcome(task.call("press", key="Backspace")) for _ in range(5)] == ["ok"] * 5
    assert len(upstream.requests) == 5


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
