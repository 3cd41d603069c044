"""A failure aborts the rest of a fail-fast turn, and the answer says what took effect."""

from tests.support.clients import call, outcomes
from tests.support.policies import contract, read, risky, schema, write
from tests.support.upstream import Response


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
