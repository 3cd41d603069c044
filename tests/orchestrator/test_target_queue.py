"""Writes with one target are sent one at a time, whichever tasks they belong to."""

import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from django.utils import timezone

from orchestrator.models import Call
from tests.support.clients import call, outcome, outcomes
from tests.support.orders import WITHIN_REMAINDER, Orders, held, order_tools
from tests.support.policies import DESK, read, rule, schema, write
from tests.support.waiting import eventually

DENIED = "POLICY_DENIED"


@pytest.fixture
def orders(upstream):
    return Orders(upstream)


def refund(order, amount):
    return call("refund", order=order, amount=amount)


def start_slow_refund(gateway, orders):
    """Have another task's refund of 60 on order 1 hang until the returned event is set."""
    release, arrived = threading.Event(), threading.Event()

    def answer(request):
        if request.json["amount"] == 60:
            arrived.set()
            release.wait(30)
        return orders.refund(request)

    orders.upstream.on("/refund", answer)
    gateway.bot.open().turn(refund(1, 60), wait=0)
    assert arrived.wait(30)
    return release


def in_line(task, proposed):
    turn = task.turn(proposed, wait=0)
    eventually(lambda: not Call.objects.filter(task=task.id, undecided=True).exists())
    return turn


def test_racing_tasks_cannot_both_spend_one_remainder(gateway, orders):
    gateway.publish(*order_tools(), rules=[WITHIN_REMAINDER])
    tasks = [gateway.bot.open() for _ in range(12)]
    with ThreadPoolExecutor(len(tasks)) as pool:
        ended = list(pool.map(lambda task: outcome(task.call("refund", order=1, amount=30)), tasks))
    assert (ended.count("ok"), ended.count(DENIED)) == (3, 9)
    assert orders.by_id[1]["left"] == 10


def test_only_a_write_to_the_same_target_waits_however_it_is_spelt(gateway, orders):
    gateway.publish(*order_tools(), rules=[WITHIN_REMAINDER])
    release = start_slow_refund(gateway, orders)
    second, third, other = (gateway.bot.open() for _ in range(3))
    too_much, fitting = in_line(second, refund(1.0, 50)), in_line(third, refund(1, 40))
    assert outcome(other.call("refund", order=2, amount=1)) == "ok"
    assert outcome(other.call("refund", order=1, amount=101)) == DENIED
    assert orders.by_id[1]["left"] == 100
    release.set()
    assert [outcome(second.result(too_much)), outcome(third.result(fitting))] == [DENIED, "ok"]
    assert orders.by_id[1]["left"] == 0


def test_a_refusal_at_the_front_does_not_turn_a_resend_into_a_new_write(gateway, orders):
    task = gateway.task(*order_tools(), rules=[WITHIN_REMAINDER])
    assert outcome(task.call("refund", order=2, amount=10)) == "ok"
    release = start_slow_refund(gateway, orders)
    turn = in_line(task, refund(1, 50))
    release.set()
    assert outcome(task.result(turn)) == DENIED
    assert outcomes(task.turn(refund(2, 10))) == ["ok"]
    assert orders.by_id[2]["left"] == 90


def test_a_grant_covers_a_call_that_is_first_held_at_the_front(gateway, orders):
    low = rule("low", "target.left < 50", "require_approval", tools=["refund"], route="desk")
    task = gateway.task(*order_tools(), rules=[low], routes=[DESK])
    orders.by_id[1]["left"] = 45
    turn = held(task, task.turn(refund(1, 1), wait=0))
    gateway.reviewer.grant(turn, amount={"max": 10})
    assert outcome(task.result(turn)) == "ok"
    orders.by_id[1]["left"] = 100
    release = start_slow_refund(gateway, orders)
    turn = in_line(task, refund(1, 3))
    release.set()
    assert outcome(task.result(turn)) == "ok"
    assert orders.by_id[1]["left"] == 37


def test_a_reading_that_is_under_way_keeps_its_room(gateway, upstream, orders):
    tools = [*order_tools(), read("other")]
    gateway.publish(*tools, rules=[WITHIN_REMAINDER], upstream={"max_concurrency": 2})
    release = start_slow_refund(gateway, orders)
    gates = upstream.stall("/get", {"left": 40}), upstream.stall("/other")
    task = gateway.bot.open()
    turn = task.turn(refund(1, 5), wait=0)
    eventually(lambda: len(upstream.sent_to("/get")) == 2)
    release.set()
    gateway.bot.open().turn(call("other"), wait=0)
    eventually(lambda: upstream.sent_to("/other"))
    for gate in gates:
        gate.set()
    assert outcome(task.result(turn)) == "ok"
    assert upstream.most_at_once() <= 2


def test_python_writes_that_are_queued_again_keep_no_seat_from_the_front(
    gateway, upstream, tmp_path
):
    def losses():
        return sum("WorkerLostError" in line for line in gateway.stack.output.splitlines())

    gateway.expects_tracebacks, lost_before = True, losses()
    upstream.on("/get", {"left": 100})
    tool = write(
        "refund",
        upstream="py",
        http=None,
        python={"function": "wait_for_file"},
        input_schema=schema(["file", "name"], file="string", name="string"),
        preview={"tool": "get", "arguments": {"id": "file"}},
        timeout_s=30,
        idempotent=True,
    )
    rules = [rule("empty", "target.left < 1", tools=["refund"])]
    document = gateway.document(read(input_schema=schema(id={})), tool, rules=rules)
    document["upstreams"].append({"name": "py", "kind": "python"})
    gateway.apply(document)
    files, calls = [tmp_path / str(n) for n in range(3)], Call.objects.filter(upstream="py")
    for file in files:
        gateway.bot.open().turn(call("refund", file=str(file), name="a"), wait=0)
    eventually(lambda: len([f for f in tmp_path.glob("*.a") if f.read_text()]) == 3, 30)
    for file in files:
        in_line(gateway.bot.open(), call("refund", file=str(file), name="b"))
    for started in tmp_path.glob("*.a"):
        os.kill(int(started.read_text()), signal.SIGKILL)
    calls.filter(state="running").update(deadline=timezone.now())
    eventually(lambda: list(tmp_path.glob("*.b")), 40)
    for file in files:
        file.touch()
    eventually(lambda: calls.filter(state="succeeded").count() == 6, 40)
    # Celery reports a lost process some seconds later, which must not fall into the next test.
    eventually(lambda: losses() == lost_before + 3, 40)
