"""An approval holds only while all that it was given for stays the same until the call is sent."""

import pytest

from orchestrator.models import Call
from registry.accounts.people import save_person
from registry.models import Person
from registry.upstreams.credentials import set_credential
from tests.support.clients import call, outcome, outcomes
from tests.support.gateway import ACTOR
from tests.support.policies import contract, read, risky, write
from tests.support.stack import paused
from tests.support.upstream import Response
from tests.support.waiting import eventually

ROUTES = [{"name": "desk", "group": "finance"}, {"name": "two", "quorum": 2}]


def edit(staff, **fields):
    person = Person.objects.get(pk=staff.row.pk)
    vars(person).update(fields)
    save_person(person, actor=ACTOR)


def test_a_call_is_held_again_when_its_upstreams_credential_changes(gateway, upstream):
    for name in ("clerk", "owner"):
        set_credential(name, url=upstream.url, value=f"token of the {name}", actor=ACTOR)
    task = gateway.task(risky(), upstream={"auth": {"bearer": {"secret": "clerk"}}})
    turn = task.hold()
    with paused(gateway.stack.part("worker")):
        gateway.reviewer.approve(turn)
        gateway.publish(risky(), upstream={"auth": {"bearer": {"secret": "owner"}}})
    [again] = eventually(gateway.reviewer.queue)
    assert "credential" in again["reasons"][0]
    assert upstream.requests == []
    gateway.reviewer.approve(turn, revision=2)
    assert outcome(task.result(turn)) == "ok"


@pytest.mark.parametrize(
    "loss", [{"is_active": False}, {"roles": ["auditor"]}, {"groups": []}, {"email": "a@b.example"}]
)
@pytest.mark.parametrize("announced", [True, False])
@pytest.mark.parametrize("made", [call("refund"), call("refund_batch", items=[{"n": 1}, {"n": 2}])])
def test_a_call_is_held_again_when_its_voter_loses_the_right(
    gateway, upstream, loss, announced, made
):
    gateway.publish(risky(route="desk", **contract(batch={})), routes=ROUTES)
    voter, other = (gateway.person("reviewer", groups=["finance"]) for _ in range(2))
    task = gateway.bot.open(user={"id": "a@b.example"})
    turn = task.turn(made, wait=0)
    with paused(gateway.stack.part("worker")):
        voter.approve(turn)
        if announced:
            edit(voter, **loss)
        else:
            # As if the process had died between saving the person and voiding their votes.
            Person.objects.filter(pk=voter.row.pk).update(**loss)
    [again] = eventually(other.queue)
    assert "may no longer decide" in again["reasons"][0]
    assert upstream.requests == []
    other.approve(turn, revision=again["revision"])
    assert outcome(task.result(turn)) == "ok"


def test_a_void_vote_counts_for_no_quorum_and_does_not_come_back(gateway, upstream):
    task = gateway.task(risky(route="two"), routes=ROUTES)
    turn, first = task.hold(), gateway.person("reviewer")
    first.approve(turn)
    edit(first, is_active=False)
    edit(first, is_active=True)
    assert gateway.reviewer.approve(turn)["routes"][0]["approved_by"] == [gateway.reviewer.name]
    assert gateway.auditor.events(task=task.id, kind="call.vote_voided")[0]["detail"]["voter"]
    first.approve(turn)
    assert outcome(task.result(turn)) == "ok"
    assert len(upstream.requests) == 1


@pytest.mark.parametrize("before", [write(idempotent=True), write(operation="read")])
def test_a_lost_call_is_not_run_again_once_it_is_no_longer_safe_to_repeat(
    gateway, upstream, before
):
    upstream.stall("/put")
    task = gateway.task(before)
    turn = task.turn(call("put"), wait=0)
    eventually(lambda: upstream.requests)
    gateway.publish(write())
    gateway.kill_worker()
    gateway.pass_deadline(turn["results"][0]["call"])
    result = task.result(turn)
    assert outcome(result) == "OUTCOME_UNKNOWN"
    assert result["effect"] == "unknown"
    assert len(upstream.requests) == 1


@pytest.mark.parametrize(
    "change",
    [
        {"tool": write()},
        {"rules": [{"name": "stop", "effect": "deny"}]},
        {"rules": [{"name": "ask", "effect": "require_approval"}]},
    ],
)
def test_a_retry_passes_the_gate_again(gateway, upstream, change):
    gate = upstream.stall("/put", Response("busy", 503))
    task = gateway.task(write(idempotent=True))
    turn = task.turn(call("put"), wait=0)
    eventually(lambda: upstream.requests)
    gateway.publish(change.get("tool", write(idempotent=True)), rules=change.get("rules", ()))
    gate.set()
    assert outcomes(task.look(turn)) == ["UNAVAILABLE"]
    assert len(upstream.requests) == 1


@pytest.mark.parametrize("lapse", ["vote", "check"])
def test_a_retry_needs_its_approval_to_stand(gateway, upstream, lapse):
    gate, voter = upstream.stall("/refund", Response("busy", 429)), gateway.person("reviewer")
    upstream.on("/get", {"state": "paid"})
    task = gateway.task(read(), risky(preview={"tool": "get", "watch": ["state"]}))
    turn = task.hold()
    eventually(lambda: voter.queue()[0]["preview"])
    voter.approve(turn)
    eventually(lambda: upstream.sent_to("/refund"))
    if lapse == "vote":
        edit(voter, is_active=False)
    else:
        row = Call.objects.filter(id=turn["results"][0]["call"])
        row.update(preview=row.get().preview | {"checked_at": "2020-01-01T00:00:00+00:00"})
    gate.set()
    assert outcome(task.result(turn)) == "RATE_LIMITED"
    assert len(upstream.sent_to("/refund")) == 1
    assert gateway.auditor.events(task=task.id, kind="call.retry_stopped")


def test_an_items_vote_is_judged_by_its_own_route_when_another_item_is_held_again(
    gateway, upstream
):
    def publish(message):
        rules = [
            {"name": group, "when": f"args.n == {n}", "effect": "require_approval", "route": group}
            for n, group in enumerate(["legal", "finance"])
        ]
        rules[0]["message"] = message
        routes = [{"name": group, "group": group} for group in ("legal", "finance")]
        gateway.publish(write(**contract(batch={})), rules=rules, routes=routes)

    publish("Before.")
    lawyer, clerk, other = (
        gateway.person("reviewer", groups=[group]) for group in ("legal", "finance", "finance")
    )
    turn = gateway.bot.open().turn(call("put_batch", items=[{"n": 0}, {"n": 1}]), wait=0)
    publish("After.")
    for voter in (lawyer, clerk):
        voter.approve(turn)
    eventually(lawyer.queue)
    assert other.queue() == []
    edit(clerk, groups=[])
    assert "may no longer decide" in str(other.queue())
    assert upstream.requests == []
