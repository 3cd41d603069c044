"""A turn or a write that an agent sends again joins the first, and is not sent twice."""

from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
from django.db.models import F

from orchestrator.models import Call
from tests.support.clients import call, ok, outcome, outcomes, problem
from tests.support.policies import read, risky, write
from tests.support.sockets import start_post
from tests.support.upstream import HANG_UP, Response
from tests.support.waiting import eventually

KEY = {"Idempotency-Key": "k-1"}


@pytest.fixture
def task(gateway):
    return gateway.task(read(), write(), risky(), budget={"max_repeats": 9})


def put(call_id=None, **arguments):
    return call("put", **arguments) | {"id": call_id}


def test_a_key_returns_the_first_turn_and_refuses_another_body(task, upstream):
    with ThreadPoolExecutor(8) as threads:
        turns = list(threads.map(lambda _: task.turn(put(), call("get"), headers=KEY), range(8)))
    assert len({turn["id"] for turn in turns}) == 1
    assert len(upstream.requests) == 2
    problem(task.agent.post(task.turns, {"calls": [put(n=2)]}, headers=KEY), 422)
    task.close()
    assert task.turn(put(), call("get"), headers=KEY)["id"] == turns[0]["id"]


@pytest.mark.parametrize(
    ("first", "second", "headers", "sent"),
    [
        (put("a", n=1), put("a", n=1.0), None, 1),
        (put("a", n=1), put("b", n=1), None, 2),
        (put("a", n=1), put("a", n=2), None, 2),
        (put(n=1), put(n=1), None, 1),
        (put("a", n=1), put(n=1), None, 1),
        (put(n=1), put(n=1), KEY, 2),
        (call("get") | {"id": "a"}, call("get") | {"id": "a"}, None, 2),
    ],
)
def test_which_calls_join_one_that_has_succeeded(task, upstream, first, second, headers, sent):
    before, after = task.turn(first)["results"][0], task.turn(second, headers=headers)["results"][0]
    assert outcome(after) == "ok"
    assert len(upstream.requests) == sent
    assert (after["call"] == before["call"]) == (sent == 1)
    assert (after["flags"] == ["replayed"]) == (sent == 1)
    assert ("not sent again" in after["observation"]) == (sent == 1)
    assert task.state()["budget"]["calls"]["used"] == sent


def test_without_an_id_only_a_recent_success_is_joined(task, upstream):
    upstream.on("/put", Response("no", 400), "done")
    assert [outcome(task.call("put")) for _ in range(2)] == ["TOOL_ERROR", "ok"]
    Call.objects.filter(task=task.id).update(ended_at=F("ended_at") - timedelta(seconds=61))
    assert task.call("put")["flags"] == []
    assert len(upstream.requests) == 3


def test_a_write_whose_reply_was_unusable_is_joined_like_a_success(gateway, upstream):
    task = gateway.task(write(output_schema={"type": "string"}))
    assert [outcome(task.call("put")) for _ in range(2)] == ["INVALID_RESULT"] * 2
    assert len(upstream.requests) == 1


def test_nothing_joins_across_tasks_or_within_a_turn(gateway, task, upstream):
    task.turn(put("a"), put("a"))
    gateway.bot.open().turn(put("a"))
    assert len(upstream.requests) == 3


def test_a_corrected_turn_may_reuse_the_ids_of_one_that_never_got_in(gateway, upstream):
    task = gateway.task(write(), rules=[{"name": "r", "when": "args.n > 5", "effect": "deny"}])
    assert outcomes(task.turn(put("a", n=1), put("b", n=9))) == ["ABORTED", "POLICY_DENIED"]
    assert outcomes(task.turn(put("a", n=1), put("b", n=2))) == ["ok", "ok"]


def test_three_held_calls_decided_separately_while_the_agent_resends(gateway, task, upstream):
    def send(prefix):
        calls = [call("refund", n=n) | {"id": f"{prefix}{n}"} for n in range(3)]
        return task.turn(*calls, wait=0, on_error="partial-success")

    send("a")
    resent = send("b")
    assert outcomes(resent) == ["held"] * 3
    first, second, third = gateway.reviewer.queue()
    gateway.reviewer.approve(third)
    send("c")
    gateway.reviewer.reject(second)
    gateway.reviewer.approve(first)
    assert outcomes(task.look(resent)) == outcomes(send("c")) == ["ok", "REJECTED", "ok"]
    assert [request.json for request in upstream.requests] == [{"n": 0}, {"n": 2}]


def test_a_call_last_reported_as_pending_is_joined_once_it_has_ended(gateway, task, upstream):
    turn = task.turn(call("refund") | {"id": "a"}, wait=0)
    gateway.reviewer.approve(turn)
    eventually(lambda: gateway.auditor.events(task=task.id, kind="call.succeeded"))
    assert task.turn(call("refund") | {"id": "b"})["results"][0]["flags"] == ["replayed"]
    # Now that the agent knows, asking again is asking for another refund.
    assert outcomes(task.turn(call("refund") | {"id": "c"}, wait=0)) == ["held"]
    assert len(upstream.requests) == 1


@pytest.mark.parametrize("second_id", ["a", "b", None])
def test_a_write_resent_after_a_dropped_connection_is_sent_once(gateway, task, upstream, second_id):
    gate = upstream.stall("/put")
    with start_post(task.agent, f"/api/v1{task.turns}", {"calls": [put("a")]}):
        eventually(lambda: upstream.requests)
    gate.set()
    eventually(lambda: gateway.auditor.events(task=task.id, kind="call.succeeded"))
    assert task.turn(put(second_id))["results"][0]["data"] == "done"
    assert len(upstream.requests) == 1


def test_a_new_write_waits_behind_a_joined_one(gateway, task, upstream):
    held = task.hold()
    turn = task.turn(call("refund"), put(), wait=0)
    assert outcomes(turn) == ["held", "queued"]
    gateway.reviewer.reject(held)
    assert outcomes(task.look(turn)) == ["REJECTED", "ABORTED"]
    assert upstream.requests == []


@pytest.mark.parametrize(
    ("effect", "then", "sent"), [("done", "ok", 1), ("none", "UNAVAILABLE", 2)]
)
def test_an_unknown_write_is_not_sent_again_until_a_person_settles_it(
    gateway, task, upstream, effect, then, sent
):
    upstream.on("/put", HANG_UP, "done")
    turn = task.turn(put("a"))
    call_id = turn["results"][0]["call"]
    assert outcomes(turn) == outcomes(task.turn(put("b"))) == ["OUTCOME_UNKNOWN"]
    assert call_id in [entry["call"] for entry in ok(gateway.reviewer.get("/outcomes"))["results"]]

    url = f"/outcomes/{call_id}/settlement"
    problem(gateway.auditor.post(url, {"effect": effect, "note": "Looked."}), 403)
    assert "note" in problem(gateway.reviewer.post(url, {"effect": effect}), 400)
    ok(gateway.reviewer.post(url, {"effect": effect, "note": "Looked."}))
    problem(gateway.reviewer.post(url, {"effect": effect, "note": "Again."}), 409)
    assert outcome(task.result(turn)) == then
    assert task.result(turn)["effect"] == effect
    assert outcome(task.call("put")) == "ok"
    assert len(upstream.requests) == sent
    assert gateway.auditor.events(call=call_id)[-1]["detail"] == {
        "effect": effect,
        "note": "Looked.",
    }
