"""A failed attempt is tried again only if that is safe, and not while its upstream is down."""

import time
from email.utils import formatdate
from types import SimpleNamespace

import pytest

from plumbing.http import rate_limits
from tests.ports import free_port
from tests.support.clients import call, outcome
from tests.support.policies import contract, policy, read, schema, write
from tests.support.upstream import HANG_UP, Response
from tests.support.waiting import eventually

QUICK = contract(backoff={"initial_ms": 20})
TOOLS = [read(**QUICK), write(**QUICK), write("set", idempotent=True, **QUICK)]


def status(code, **headers):
    return Response("the reason", code, {name.replace("_", "-"): v for name, v in headers.items()})


@pytest.mark.parametrize(
    ("tool", "answer", "code", "attempts"),
    [
        *[
            (tool, answer, "UNAVAILABLE", 3)
            for tool in ("get", "set")
            for answer in (status(503), status(504), HANG_UP)
        ],
        *[("put", answer, "OUTCOME_UNKNOWN", 1) for answer in (status(503), status(504), HANG_UP)],
        *[("get", status(code), "TOOL_ERROR", 1) for code in (400, 404, 409, 412, 500)],
        *[("set", status(code), "UPSTREAM_AUTH", 1) for code in (401, 403)],
    ],
)
def test_what_is_tried_again(gateway, upstream, tool, answer, code, attempts):
    upstream.on(f"/{tool}", answer)
    result = gateway.task(*TOOLS).call(tool)
    assert outcome(result) == code
    assert len(upstream.requests) == attempts
    assert len(gateway.auditor.events(call=result["call"], kind="call.retried")) == attempts - 1


def test_a_throttled_write_backs_off_and_keeps_its_idempotency_key(gateway, upstream):
    upstream.on("/put", *[status(429)] * 4, "done")
    result = gateway.task(*TOOLS).call("put")
    assert outcome(result) == "ok"
    assert result["effect"] == "done"
    assert {request.headers["Idempotency-Key"] for request in upstream.requests} == {result["call"]}
    waits = [
        e["detail"]["wait_ms"]
        for e in gateway.auditor.events(call=result["call"], kind="call.retried")
    ]
    assert all(20 * 2**n <= wait <= 30 * 2**n for n, wait in enumerate(waits))
    assert upstream.requests[-1].started - upstream.requests[0].ended >= 0.3


@pytest.mark.parametrize("when", [lambda: "1", lambda: formatdate(time.time() + 2, usegmt=True)])
def test_retry_after_is_honoured(gateway, upstream, when):
    upstream.on("/get", lambda request: status(429, Retry_After=when()), "done")
    assert outcome(gateway.task(*TOOLS).call("get")) == "ok"
    first, second = upstream.requests
    assert second.started - first.started >= 1


def test_a_wait_beyond_the_timeout_is_passed_to_the_model(gateway, upstream):
    upstream.on("/put", status(429, Retry_After="120"))
    result = gateway.task(*TOOLS).call("put")
    assert outcome(result) == "RATE_LIMITED"
    assert result["effect"] == "none"
    assert len(upstream.requests) == 1
    assert "120 s" in result["observation"]


def test_a_write_is_tried_again_while_nothing_was_sent(gateway):
    gateway.apply(policy(f"http://127.0.0.1:{free_port()}", *TOOLS))
    result = gateway.bot.open().call("put")
    assert outcome(result) == "UNAVAILABLE"
    assert result["effect"] == "none"
    assert len(gateway.auditor.events(call=result["call"], kind="call.retried")) == 2


def test_a_refusal_does_not_undo_the_doubt_of_an_earlier_attempt(gateway, upstream):
    upstream.on("/set", HANG_UP, status(400))
    result = gateway.task(*TOOLS).call("set")
    assert outcome(result) == "TOOL_ERROR"
    assert result["effect"] == "unknown"


def test_a_version_goes_out_as_if_match_and_a_conflict_says_the_data_is_stale(gateway, upstream):
    http = {"method": "PUT", "path": "/put", "if_match": "version"}
    task = gateway.task(write(http=http, input_schema=schema(version={}, n={})))
    upstream.on("/put", status(412))
    results = [task.call("put", version=version, n=1) for version in ("v7", 'W/"v7"', "*", "a\nb")]
    assert [request.headers["If-Match"] for request in upstream.requests] == [
        '"v7"',
        'W/"v7"',
        '"*"',
    ]
    assert upstream.requests[0].json == {"n": 1}
    assert "stale" in results[0]["observation"] and "the reason" in results[0]["observation"]
    assert outcome(results[3]) == "INVALID_ARGUMENTS"


def test_the_breaker_answers_for_an_upstream_that_is_down_and_probes_for_recovery(
    gateway, upstream
):
    task = gateway.task(*TOOLS, budget={"calls": 500})
    upstream.on("/get", status(503))
    task.turn(*(call("get", n=n) for n in range(5)))
    upstream.requests.clear()
    result = task.call("put")
    assert outcome(result) == "UNAVAILABLE"
    assert result["effect"] == "none"
    assert upstream.requests == []
    assert task.state()["budget"]["write"]["used"] == 0
    upstream.on("/get", "back")
    eventually(lambda: outcome(task.call("get")) == "ok")
    assert outcome(task.call("put")) == "ok"
    assert len(upstream.requests) == 2


def used_up(wait_s):
    reset = str(int(time.time()) + wait_s)
    return status(403, x_ratelimit_remaining="0", x_ratelimit_reset=reset)


@pytest.mark.parametrize("limited", [lambda: status(403, Retry_After="0"), lambda: used_up(0)])
@pytest.mark.parametrize(
    ("tool", "code", "attempts"), [("get", "ok", 2), ("put", "RATE_LIMITED", 1)]
)
def test_a_403_that_asks_for_a_wait_is_a_rate_limit_but_resends_no_write(
    gateway, upstream, limited, tool, code, attempts
):
    upstream.on(f"/{tool}", limited(), "done")
    assert outcome(gateway.task(*TOOLS).call(tool)) == code
    assert len(upstream.requests) == attempts


@pytest.mark.parametrize(
    ("remaining", "reset", "wait"),
    [
        ("0", "1800000060", "60.000"),
        ("0", "1800000060000", "60.000"),
        ("0", "60", "60.000"),
        ("0", "1700000000", "0.000"),
        ("0", "soon", "0.000"),
        ("12", "1800000060", ""),
    ],
)
def test_a_used_up_quota_says_how_long_to_wait(monkeypatch, remaining, reset, wait):
    monkeypatch.setattr(rate_limits, "time", SimpleNamespace(time=lambda: 1_800_000_000))
    headers = {"x-ratelimit-remaining": remaining, "x-ratelimit-reset": reset}
    assert rate_limits.retry_after(headers) == wait
