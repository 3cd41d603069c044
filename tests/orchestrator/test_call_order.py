"""Calls run side by side or one at a time, as their contracts and their upstream's limits say."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.clients import call, outcome, outcomes
from tests.support.policies import contract, read, risky, write
from tests.support.upstream import in_order
from tests.support.waiting import eventually


def test_a_turns_reads_run_side_by_side(gateway, upstream):
    all_arrived = threading.Barrier(5, timeout=4)
    upstream.on("/get", lambda request: all_arrived.wait())
    turn = gateway.task(read()).turn(*(call("get", n=n) for n in range(5)))
    assert outcomes(turn) == ["ok"] * 5


def test_ten_weather_look_ups_of_which_one_times_out(gateway, upstream):
    all_arrived = threading.Barrier(10, timeout=10)

    def weather(request):
        all_arrived.wait()
        return upstream.closing.wait(30) if request.json["city"] == 4 else request.json

    upstream.on("/weather", weather)
    task = gateway.task(read("weather", timeout_s=3))
    turn = task.turn(*(call("weather", city=n) for n in range(10)))
    assert outcomes(turn) == ["ok"] * 4 + ["TIMEOUT"] + ["ok"] * 5
    assert [r["data"]["city"] for r in turn["results"] if "data" in r] == [
        0,
        1,
        2,
        3,
        5,
        6,
        7,
        8,
        9,
    ]


def test_parallel_search_with_a_sequential_reranker(gateway, upstream):
    rerank = contract(mode="sequential-only", depends_on=[{"tool": "search"}])
    task = gateway.task(read("search"), read("rerank", **rerank))
    together = threading.Barrier(3, timeout=4)
    upstream.on("/search", lambda request: together.wait())
    upstream.slow("/rerank", 0.1)
    turn = task.turn(
        call("rerank", n=1), *(call("search", n=n) for n in range(3)), call("rerank", n=2)
    )
    assert outcomes(turn) == ["ok"] * 5
    last_search = max(upstream.sent_to("/search"), key=lambda request: request.ended)
    assert in_order([last_search, *upstream.sent_to("/rerank")])
    assert [request.json["n"] for request in upstream.sent_to("/rerank")] == [1, 2]


def test_a_turns_writes_run_one_at_a_time_in_the_order_given(gateway, upstream):
    task = gateway.task(write("a"), write("b"))
    upstream.slow("/a", 0.05)
    upstream.slow("/b", 0.05)
    task.turn(*(call("ab"[n % 2], n=n) for n in range(6)))
    assert [request.json["n"] for request in upstream.requests] == list(range(6))
    assert in_order(upstream.requests)


def test_a_held_call_keeps_the_sequential_calls_behind_it_waiting(gateway, upstream):
    task = gateway.task(risky(), write(), read())
    turn = task.turn(call("refund"), call("put"), call("get"), wait=0)
    eventually(lambda: outcomes(task.look(turn, 0)) == ["held", "queued", "ok"])
    assert outcome(task.call("put", other_turn=True)) == "ok"
    gateway.reviewer.approve(turn)
    assert outcomes(task.look(turn)) == ["ok"] * 3
    assert [request.path for request in upstream.requests] == ["/get", "/put", "/refund", "/put"]


def test_a_sequential_tool_never_overlaps_itself_across_a_tasks_turns(gateway, upstream):
    task = gateway.task(write())
    upstream.slow("/put", 0.1)
    with ThreadPoolExecutor(5) as threads:
        assert set(threads.map(lambda n: outcome(task.call("put", n=n)), range(5))) == {"ok"}
    assert upstream.most_at_once() == 1


def test_tasks_do_not_wait_for_each_other(gateway, upstream):
    gateway.publish(write())
    together = threading.Barrier(2, timeout=4)
    upstream.on("/put", lambda request: together.wait())
    with ThreadPoolExecutor(2) as threads:
        assert set(threads.map(lambda n: outcome(gateway.bot.open().call("put")), range(2))) == {
            "ok"
        }


@pytest.mark.parametrize("mode", ["fan-out-bounded", "parallel-safe"])
def test_a_bound_holds_across_turns_and_the_rest_wait_without_a_worker(gateway, upstream, mode):
    task = gateway.task(read(**contract(mode=mode, max_concurrency=3)), read("quick"))
    gate = upstream.stall("/get")
    turns = [task.turn(*(call("get", t=t, n=n) for n in range(20)), wait=0) for t in range(2)]
    eventually(lambda: len(upstream.requests) == 3)
    assert outcome(task.call("quick")) == "ok"
    assert [word for turn in turns for word in outcomes(task.look(turn, 0))].count("running") == 3
    gate.set()
    assert [task.look(turn)["summary"]["ok"] for turn in turns] == [20, 20]
    assert upstream.most_at_once("/get") == 3


def test_an_upstream_limits_concurrency_over_all_callers(gateway, upstream):
    gateway.publish(read("a"), read("b"), upstream={"max_concurrency": 2})
    upstream.slow("/a", 0.2)
    upstream.slow("/b", 0.2)
    tasks = [agent.open() for agent in (gateway.bot, gateway.agent("other-bot")) for _ in range(2)]
    turns = [task.turn(call("a"), call("b"), wait=0) for task in tasks]
    assert [outcomes(task.look(turn)) for task, turn in zip(tasks, turns, strict=True)] == [
        ["ok"] * 2
    ] * 4
    assert upstream.most_at_once() == 2


def test_an_upstream_limits_calls_a_second(gateway, upstream):
    task = gateway.task(read(timeout_s=2), upstream={"calls_per_second": 4})
    before = time.monotonic()
    assert outcomes(task.turn(*(call("get", n=n) for n in range(12)))) == ["ok"] * 12
    starts = sorted(request.started for request in upstream.requests)
    assert all(start - before >= n / 4 for n, start in enumerate(starts))


def test_slow_tools_do_not_starve_a_quick_one(gateway, upstream):
    slow = [read(name, timeout_s=60) for name in ("slow", "slower")]
    task = gateway.task(*slow, read("quick"), budget={"calls": 500})
    gates = [upstream.stall("/slow"), upstream.stall("/slower")]
    turn = task.turn(*(call(tool["name"], n=n) for tool in slow for n in range(60)), wait=0)
    assert outcome(task.call("quick")) == "ok"
    assert task.look(turn, 0)["summary"]["pending"] == 120
    for gate in gates:
        gate.set()
    assert task.look(turn)["summary"]["ok"] == 120
