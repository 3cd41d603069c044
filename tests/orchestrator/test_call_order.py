"""Order and overlap, as the upstream observes them."""

import itertools
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.clients import call, ok, outcome, outcomes
from tests.support.policies import contract, read, risky, schema, write
from tests.support.upstream import Response
from tests.support.waiting import eventually

NEEDS_SEARCH = {"mode": "dependent", "depends_on": [{"tool": "search", "required_fields": ["id"]}]}
HITS = {"hits": [{"id": "d1"}, {"id": 2}]}


def in_order(requests):
    return all(a.ended <= b.started for a, b in itertools.pairwise(requests))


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


@pytest.fixture
def documents(gateway, upstream):
    upstream.on("/search", HITS)
    tools = [read("fetch", **contract(**NEEDS_SEARCH)), risky("shred", **contract(**NEEDS_SEARCH))]
    return gateway.task(
        read("search", max_result_chars=5), *tools, write("tag", **contract(**NEEDS_SEARCH))
    )


def test_search_then_fetch_whatever_the_order_in_the_turn(documents, upstream):
    upstream.slow("/search", 0.2, HITS)
    turn = documents.turn(call("fetch", id="d1"), call("fetch", id="invented"), call("search"))
    assert outcomes(turn) == ["ok", "DEPENDENCY_UNMET", "ok"]
    assert [request.path for request in upstream.requests] == ["/search", "/fetch"]
    assert in_order(upstream.requests)


def test_an_id_must_come_from_this_tasks_own_results(gateway, documents):
    unmet = documents.call("fetch", id="d1")
    assert outcome(unmet) == "DEPENDENCY_UNMET"
    assert "Call search first" in unmet["observation"]
    documents.call("search")
    tries = [{"id": "d1"}, {"id": "2"}, {"id": ["d1", 2]}, {}, {"id": "d"}, {"id": ["d1", 3]}]
    seen = [outcome(documents.call("fetch", **arguments)) for arguments in tries]
    assert seen == ["ok"] * 4 + ["DEPENDENCY_UNMET"] * 2
    assert outcome(gateway.bot.open().call("fetch", id="d1")) == "DEPENDENCY_UNMET"


@pytest.mark.parametrize("answer", [Response(HITS, 404), {"hits": []}])
def test_a_failed_or_empty_search_meets_no_dependency(documents, upstream, answer):
    upstream.on("/search", answer)
    assert outcomes(documents.turn(call("search"), call("fetch", id="d1")))[1] == "DEPENDENCY_UNMET"


def test_a_call_waits_for_a_dependency_that_another_turn_has_under_way(documents, upstream):
    gate = upstream.stall("/search", HITS)
    documents.turn(call("search"), wait=0)
    turn = documents.turn(call("fetch", id="d1"), wait=0)
    assert outcomes(turn) == ["queued"]
    gate.set()
    assert outcomes(documents.look(turn)) == ["ok"]


def test_nobody_is_left_to_approve_an_invented_id(gateway, documents):
    turn = documents.turn(call("shred", id="invented"), call("search"))
    assert outcomes(turn) == ["DEPENDENCY_UNMET", "ok"]
    assert gateway.reviewer.queue() == []


def test_a_dependent_write_is_still_sequential(documents, upstream):
    upstream.slow("/tag", 0.1)
    documents.turn(call("tag", id="d1"), call("tag", id=2), call("search"))
    assert [request.json for request in upstream.requests] == [{}, {"id": "d1"}, {"id": 2}]
    assert in_order(upstream.requests)


def test_sequential_calls_keep_their_order_when_a_dependency_already_comes_first(gateway, upstream):
    task = gateway.task(
        write("open"), write("close"), write("use", **contract(depends_on=[{"tool": "open"}]))
    )
    given = [("open", 1), ("use", 1), ("close", 1), ("open", 2), ("use", 2)]
    task.turn(*(call(tool, n=n) for tool, n in given))
    assert [(request.path[1:], request.json["n"]) for request in upstream.requests] == given


def test_a_result_too_large_to_store_whole_still_shows_its_first_ids(documents, upstream):
    upstream.on("/search", {"hits": [{"id": f"d{n}", "text": "word " * 200} for n in range(500)]})
    documents.call("search")
    assert [outcome(documents.call("fetch", id=id)) for id in ("d200", "d499")] == [
        "ok",
        "DEPENDENCY_UNMET",
    ]


def test_tool_lists_carry_the_contract(documents):
    def first(format_name):
        return ok(documents.agent.get(f"/tasks/{documents.id}/tools", format=format_name))["tools"][
            0
        ]

    expected = NEEDS_SEARCH | {"error_mode": "partial-success"}
    assert first("native")["input_schema"]["x-orchestration"] == expected
    assert first("mcp")["inputSchema"]["x-orchestration"] == expected
    assert first("openai")["function"]["description"].endswith("call search first to get id.")
    assert "x-orchestration" not in str(first("openai"))


def test_a_failed_write_aborts_the_unsent_ones_and_the_answer_says_what_took_effect(
    gateway, upstream
):
    task = gateway.task(write("a"), write("b"), write("c"), read())
    upstream.on("/b", Response("no", 400))
    turn = task.turn(call("a"), call("b"), call("c"), call("get"))
    assert outcomes(turn) == ["ok", "TOOL_ERROR", "ABORTED", "ok"]
    assert turn["took_effect"] == [0]
    aborted = turn["results"][2]
    assert aborted["effect"] == "none"
    assert upstream.sent_to("/c") == []
    assert "call 1 (b) ended TOOL_ERROR" in aborted["observation"]
    assert "did take effect: 0 (a)" in aborted["observation"]
    assert turn["budget"]["write"]["used"] == 2


def test_a_refused_write_stops_even_those_before_it(gateway, upstream):
    task = gateway.task(write(input_schema=schema(n="integer")), risky())
    turn = task.turn(call("put", n=1), call("refund"), call("put", n="two"))
    assert outcomes(turn) == ["ABORTED", "ABORTED", "INVALID_ARGUMENTS"]
    assert upstream.requests == gateway.reviewer.queue() == []


def test_a_rejection_aborts_the_rest_and_clears_the_queue(gateway, upstream):
    task = gateway.task(risky(), write())
    turn = task.turn(call("refund", n=1), call("refund", n=2), call("put"), wait=0)
    gateway.reviewer.reject(turn)
    assert outcomes(task.look(turn)) == ["REJECTED", "ABORTED", "ABORTED"]
    assert upstream.requests == gateway.reviewer.queue() == []


def test_on_error_overrides_the_tools_error_modes(gateway, upstream):
    task = gateway.task(write(), read(), read("one", **contract(mode="sequential-only")))
    upstream.on("/put", Response("no", 400), "fine")
    upstream.on("/one", Response("no", 400))
    writes = task.turn(call("put", n=1), call("put", n=2), on_error="partial-success")
    reads = task.turn(call("one", n=1), call("one", n=2), on_error="fail-fast")
    assert outcomes(writes) == ["TOOL_ERROR", "ok"]
    assert outcomes(reads) == ["TOOL_ERROR", "ABORTED"]
