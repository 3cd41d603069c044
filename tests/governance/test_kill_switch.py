"""The kill switch stops the calls that it covers until it is lifted."""

import pytest

from governance import kill_switch
from tests.support.browser import console
from tests.support.clients import call, outcome, outcomes
from tests.support.gateway import ACTOR
from tests.support.policies import read, risky, write
from tests.support.upstream import Response


@pytest.mark.parametrize(
    ("target", "ours", "theirs"),
    [
        ("everything", ["HALTED", "HALTED"], "HALTED"),
        ("writes", ["ok", "HALTED"], "ok"),
        ("tool get", ["HALTED", "ok"], "HALTED"),
        ("agent bot", ["HALTED", "HALTED"], "ok"),
    ],
)
def test_a_halt_covers_its_target_until_it_is_lifted(gateway, target, ours, theirs):
    task, other = gateway.task(read(), write()), gateway.agent("other-bot").open()
    page = console(gateway.governor)
    page.post("/kill-switch/", data={"target": target, "reason": "<b>Incident"})
    assert outcomes(task.turn(call("get"), call("put"))) == ours
    assert outcome(other.call("get")) == theirs
    assert (
        f"Halted: {target}.</strong> &lt;b&gt;Incident" in console(gateway.reviewer).get("/").text
    )
    page.post("/kill-switch/", data={"resume": target})
    assert outcomes(task.turn(call("get"), call("put", n=2))) == ["ok", "ok"]
    for kind in ("calls.halted", "calls.resumed"):
        assert gateway.auditor.events(kind=kind)[-1]["detail"]["target"] == target


def test_a_halt_stops_approved_calls_that_have_not_been_sent(gateway, upstream):
    task = gateway.task(risky())
    turn = task.turn(call("refund", n=1), call("refund", n=2), wait=0, on_error="partial-success")
    first, waiting = turn["results"]
    gateway.reviewer.approve(waiting)
    kill_switch.halt("writes", actor=ACTOR)
    assert outcomes(task.look(turn, wait=0)) == ["held", "HALTED"]
    gateway.reviewer.approve(first)
    assert outcomes(task.look(turn)) == ["HALTED", "HALTED"]
    assert upstream.requests == []


def test_the_commands_name_a_misspelled_target_and_what_is_still_halted(gateway):
    task = gateway.task(read("orders.get"))
    wrong = gateway.stack.run("halt", "--tool", "order.get")
    assert wrong.returncode == 1
    assert 'Did you mean "tool orders.get"' in wrong.stderr
    gateway.stack.cli("halt", "--tool", "orders__get")
    assert "Halted now: tool orders.get" in gateway.stack.run("resume").stderr
    assert outcome(task.call("orders.get")) == "HALTED"


def test_a_reviewer_cannot_lift_a_halt(gateway):
    assert console(gateway.reviewer).post("/kill-switch/", data={"resume": "x"}).status_code == 403


def test_a_halt_stops_retries_and_does_not_use_up_a_task(gateway, upstream):
    def throttle(request):
        kill_switch.halt("everything", actor=ACTOR)
        return Response("", 429)

    upstream.on("/put", throttle)
    task = gateway.task(read(), write(), budget={"max_refusals": 1})
    result = task.call("put")
    assert outcome(result) == "HALTED"
    assert result["effect"] == "none"
    assert len(upstream.requests) == 1
    assert outcome(task.call("get")) == "HALTED"
    kill_switch.resume("everything", actor=ACTOR)
    assert outcome(task.call("get")) == "ok"
