"""A dependent call waits for the tool that it depends on, and uses only ids from its results."""

import pytest

from tests.support.clients import call, outcome, outcomes
from tests.support.policies import contract, read, risky, write
from tests.support.upstream import Response, in_order

NEEDS_SEARCH = {"mode": "dependent", "depends_on": [{"tool": "search", "required_fields": ["id"]}]}
HITS = {"hits": [{"id": "d1"}, {"id": 2}]}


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
