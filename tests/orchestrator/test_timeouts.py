"""A call to an upstream that is silent or slow ends at its time limit."""

import itertools
import socket

from tests.support.clients import call, outcome, outcomes
from tests.support.policies import read, write
from tests.support.upstream import Raw, Response
from tests.support.waiting import eventually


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
    # Otherwise a thread would go on reading for ever.
    [request], worker = upstream.requests, gateway.stack.part("worker")
    eventually(lambda: request.client_port not in [c.laddr.port for c in worker.net_connections()])


def test_a_handshake_that_gets_no_reply_times_out_unsent(gateway):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"https://127.0.0.1:{silent.getsockname()[1]}"
        result = gateway.task(write(timeout_s=0.5), upstream={"url": url}).call("put")
    assert (outcome(result), result["effect"]) == ("TIMEOUT", "none")
