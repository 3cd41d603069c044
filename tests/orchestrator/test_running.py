import gzip
import itertools
import threading

import pytest

from registry.models import Credential
from registry.upstreams.credentials import set_credential
from tests.ports import free_port
from tests.support.clients import call, outcome, outcomes
from tests.support.gateway import ACTOR
from tests.support.policies import policy, read, schema, write
from tests.support.upstream import HANG_UP, Raw, Response, Upstream, text


def at(method, path):
    arguments = schema(id={}) | {"additionalProperties": True}
    return {"http": {"method": method, "path": path}, "input_schema": arguments}


def test_arguments_go_to_the_path_and_then_the_query_or_the_body(gateway, upstream):
    task = gateway.task(
        read(**at("GET", "/orders/{id}")),
        write(**at("PUT", "/orders/{id}/note")),
        upstream={"url": f"{upstream.url}/v2/"},
    )
    task.call("get", id="#W 1/2?x", tags=["a&b", 2], paid=True, none=None)
    result = task.call("put", id=7, note="é")
    got, put = upstream.requests
    assert got.target == "/v2/orders/%23W%201%2F2%3Fx?tags=a%26b&tags=2&paid=true"
    assert (put.method, put.target, put.json) == ("PUT", "/v2/orders/7/note", {"note": "é"})
    assert got.headers["Idempotency-Key"] is None
    assert put.headers["Idempotency-Key"] == result["call"]
    assert result["effect"] == "done"


@pytest.mark.parametrize(
    "value",
    ["..", ".", "", "../admin", "a/../b", "%2e%2e", "%252e%252e%252f", "..\\x", "..;", None],
)
def test_an_argument_cannot_climb_the_path(gateway, upstream, value):
    task = gateway.task(read(**at("GET", "/orders/{id}/lines")))
    assert outcome(task.call("get", id=value)) == "INVALID_ARGUMENTS"
    assert upstream.requests == []


def test_an_argument_cannot_change_the_host_or_add_a_header(gateway, upstream):
    task = gateway.task(read(**at("GET", "/{id}")))
    with Upstream() as elsewhere:
        for value in [elsewhere.url, elsewhere.url[6:], f"@{elsewhere.url[7:]}", "a\r\nX-Evil: 1"]:
            assert outcome(task.call("get", id=value)) == "ok"
        assert elsewhere.requests == []
    assert [request.headers["X-Evil"] for request in upstream.requests] == [None] * 4


def test_an_empty_filter_does_not_vanish_from_a_delete(gateway, upstream):
    task = gateway.task(write(**at("DELETE", "/items")))
    assert outcome(task.call("put", ids=[])) == "INVALID_ARGUMENTS"
    assert upstream.requests == []


def test_a_read_follows_redirects_only_on_its_own_origin(gateway, upstream):
    task = gateway.task(read("moved"), read("away"), read("loop"))
    with Upstream() as elsewhere:
        for path, to in [("/moved", "/new"), ("/away", elsewhere.url), ("/loop", "/loop")]:
            upstream.on(path, Response(status=307, headers={"Location": to}))
        turn = task.turn(call("moved", n=1), call("away"), call("loop"))
        assert outcomes(turn) == ["ok", "TOOL_ERROR", "TOOL_ERROR"]
        assert turn["results"][0]["data"] == {"echo": {"n": 1}}
        assert elsewhere.requests == []


def test_a_turns_reads_run_side_by_side(gateway, upstream):
    all_arrived = threading.Barrier(5, timeout=4)
    upstream.on("/get", lambda request: all_arrived.wait())
    turn = gateway.task(read()).turn(*(call("get", n=n) for n in range(5)))
    assert outcomes(turn) == ["ok"] * 5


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


@pytest.mark.parametrize(
    "response",
    [
        lambda: Response(itertools.repeat(b"x" * 65536), headers={"Content-Type": "text/plain"}),
        lambda: Response(gzip.compress(b"x" * 50_000_000, 1), headers={"Content-Encoding": "gzip"}),
    ],
    ids=["endless", "compressed"],
)
def test_a_response_is_capped_while_it_is_read(gateway, upstream, response):
    upstream.on("/get", response())
    result = gateway.task(read(max_result_chars=100)).call("get")
    assert outcome(result) == "ok"
    assert result["truncated"] is True
    assert "at least 1,048,476 characters" in result["excerpt"]


@pytest.mark.parametrize(
    "empty", [[], {}, None, text(""), Response(b"", 204), {"items": [], "total": 0}]
)
def test_an_empty_result_is_a_success_that_says_nothing_was_found(gateway, upstream, empty):
    upstream.on("/get", empty)
    result = gateway.task(read()).call("get")
    assert outcome(result) == "ok"
    assert "Nothing was found" in result["observation"]


@pytest.mark.parametrize("value", [0, False, {"balance": 0}, {"name": "A", "tags": []}])
def test_a_small_result_is_not_taken_for_an_empty_one(gateway, upstream, value):
    upstream.on("/get", value)
    result = gateway.task(read()).call("get")
    assert result["data"] == value
    assert "Nothing" not in result["observation"]


@pytest.mark.parametrize(
    "trace",
    [
        'Traceback (most recent call last):\n  File "/srv/app.py", line 3, in f\nKeyError',
        "\n\tat com.shop.Orders.get(/srv/Orders.java:41)\n\tat java.lang.Thread.run(Thread.java:1)",
        "\n    at get (/srv/orders.js:10:5)",
    ],
)
def test_an_error_is_short_and_has_no_stack_trace(gateway, upstream, trace):
    task = gateway.task(read("text"), read("json"))
    upstream.on("/text", text(f"No such order. {trace * 100}", 500))
    upstream.on("/json", Response({"error": "No such order.", "stack": trace}, 500))
    for result in task.turn(call("text"), call("json"))["results"]:
        assert outcome(result) == "TOOL_ERROR"
        assert "No such order." in result["observation"]
        assert "/srv" not in str(result)
        assert len(result["observation"]) < 700


@pytest.mark.parametrize(
    ("answer", "code", "effect"),
    [
        (Response("no", 422), "TOOL_ERROR", "none"),
        (Response("who?", 401), "UPSTREAM_AUTH", "none"),
        (Response("oops", 500), "OUTCOME_UNKNOWN", "unknown"),
        (Response(status=303, headers={"Location": "/new"}), "OUTCOME_UNKNOWN", "unknown"),
        (Response(status=307, headers={"Location": "/new"}), "TOOL_ERROR", "none"),
        (HANG_UP, "OUTCOME_UNKNOWN", "unknown"),
        ({"wrong": "shape"}, "INVALID_RESULT", "done"),
        (Response(iter([b"{"]), headers={"Content-Length": 99}), "INVALID_RESULT", "done"),
    ],
)
def test_a_failed_write_is_sent_once_and_says_what_it_did(gateway, upstream, answer, code, effect):
    upstream.on("/put", answer)
    result = gateway.task(write(output_schema=schema(["id"]))).call("put")
    assert outcome(result) == code
    assert result["effect"] == effect
    assert len(upstream.requests) == 1
    assert ("o not repeat" in result["observation"]) == (effect != "none")


def test_a_write_that_could_not_connect_had_no_effect(gateway):
    gateway.apply(policy(f"http://127.0.0.1:{free_port()}", write()))
    result = gateway.bot.open().call("put")
    assert outcome(result) == "UNAVAILABLE"
    assert result["effect"] == "none"


def test_reads_get_the_weaker_credential_and_neither_is_ever_shown(gateway, upstream):
    set_credential("shop", url=upstream.url, value="the-stored-token", actor=ACTOR)
    auth = {
        "auth": {"bearer": {"secret": "shop"}},
        "read_auth": {"bearer": {"env": "CALLWARDEN_SECRET_FROM_ENV"}},
    }
    task = gateway.task(read(), write(), upstream=auth)
    upstream.on("/get", lambda request: {"you_sent": request.headers["Authorization"]})
    upstream.on("/put", lambda request: text(f"Bad: {request.headers['Authorization']}", 400))
    shown = str([task.call("get"), task.call("put"), gateway.auditor.events(task=task.id)])
    sent = [request.headers["Authorization"] for request in upstream.requests]
    assert sent == ["Bearer token-from-the-environment", "Bearer the-stored-token"]
    assert "token-from" not in shown
    assert "stored-token" not in shown + str(Credential.objects.values())


def test_a_credential_goes_only_to_the_origin_that_it_was_entered_for(gateway, upstream):
    set_credential("shop", url=upstream.url, value="for-the-shop", actor=ACTOR)
    task = gateway.task(read(), upstream={"auth": {"bearer": {"secret": "shop"}}})
    set_credential("shop", url="https://other.example", value="for-another", actor=ACTOR)
    assert outcome(task.call("get")) == "UPSTREAM_AUTH"
    # Nor can somebody who edits the table redirect it.
    Credential.objects.filter(name="shop").update(origin=upstream.url)
    assert outcome(task.call("get", again=True)) == "UPSTREAM_AUTH"
    assert upstream.requests == []
