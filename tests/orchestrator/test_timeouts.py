"""A call to an upstream that is silent or slow ends at its time limit."""

import itertools

from tests.support.clients import call, outcome, outcomes
from tests.support.policies import read
from tests.support.upstream import Raw, Response


def drip(upstream, chunk):
    while not upstream.closing.wait(0.05):
        yield chunk


def test_a_silent_or_dripping_upstream_times_out(gateway, upstream):
    task = gateway.task(read("silent", timeout_s=0.5), read("drip", timeout_s=0.5), read())
    upstream.stall("/silent")
    upstream.on("/drip", Response(drip(upstream, b" ")))
    turn = task.turn(call("silent"), call("drip"), call("get"))
    assert outcomes(turn) == ["TIMEOUT", "TIMEOUT", "ok"]
    assert turn["results"][0]["error"]["retryable"] is True


def test_the_soft_time_limit_ends_what_no_socket_timeout_would(gateway, upstream):
    upstream.on(
        "/get", Raw(itertools.chain([b"HTTP/1.1 200 OK\r\nX-Slow: "], drip(upstream, b"x")))
    )
    assert outcome(gateway.task(read(timeout_s=0.5)).call("get")) == "TIMEOUT"
