"""A write is said to have had no effect only with proof."""

import json
import time

import pytest

from orchestrator.executors import EXECUTORS, Attempt, AttemptStatus, Execution
from orchestrator.masking.secrets import Secrets
from orchestrator.results.outcomes import outcome_of
from orchestrator.worker.attempts import make_attempt
from orchestrator.worker.time_limits import SoftLimit
from registry.policy.compiled import Policy
from registry.policy.faults import parse
from registry.policy.spec import PolicySpec
from tests.ports import free_port
from tests.support.clients import call, ok, outcome
from tests.support.mcp_upstreams import asked, imported, serve_legacy
from tests.support.policies import contract, policy, schema, write
from tests.support.upstream import HANG_UP, Response, text
from tests.support.waiting import eventually

RAISED = {"isError": True, "content": [{"type": "text", "text": "The receipt failed."}]}


def rpc_error(code, status=200):
    error = {"code": code, "message": "No."}
    return lambda its_id: Response({"jsonrpc": "2.0", "id": its_id, "error": error}, status)


def rpc_result(result):
    return lambda its_id: Response(json.dumps({"jsonrpc": "2.0", "id": its_id, **result}).encode())


def test_the_retry_of_an_mcp_write_that_raised_needs_a_person(gateway, upstream):
    task = imported(gateway, url=serve_legacy(upstream))
    first = task.call("save", result=RAISED)
    assert outcome(first) == "TOOL_ERROR"
    assert first["effect"] == "unknown"
    assert "The receipt failed." in first["observation"] and "no effect" not in first["observation"]
    assert task.state()["budget"]["write"]["used"] == 1
    assert first["call"] not in str(ok(gateway.reviewer.get("/outcomes")))

    # To turn the retry down does not let the next one through.
    gateway.reviewer.reject(turned_down := task.hold("save", result=RAISED))
    assert outcome(task.result(turned_down)) == "REJECTED"
    again = task.hold("save", result=RAISED)
    assert gateway.reviewer.queue()[0]["duplicate_of"] == first["call"]
    assert len(asked(upstream, "tools/call")) == 1
    gateway.reviewer.approve(again)
    assert outcome(task.result(again)) == "TOOL_ERROR"
    assert len(asked(upstream, "tools/call")) == 2


@pytest.mark.parametrize(
    ("setting", "effect"), [("errors_have_no_effect", "none"), ("idempotent", "unknown")]
)
def test_staff_can_vouch_for_a_retry(gateway, upstream, setting, effect):
    task = imported(gateway, {setting: True}, url=serve_legacy(upstream))
    assert [task.call("save", result=RAISED)["effect"] for _ in range(2)] == [effect] * 2
    assert len(asked(upstream, "tools/call")) == 2


def test_only_an_http_refusal_proves_that_an_mcp_write_did_nothing(gateway, upstream):
    half_an_emoji = {"result": {"content": [{"type": "text", "text": "Saved \ud83d"}]}}
    lost, failed = ("OUTCOME_UNKNOWN", "unknown"), ("TOOL_ERROR", "unknown")
    cases = [
        (rpc_result(half_an_emoji), lost),
        (text("Saved."), lost),
        (Response(b"", 202), lost),
        (Response(b"", 302, {"Location": "/done"}), lost),
        (rpc_result({"result": {"content": "Saved."}}), lost),
        (rpc_error(-32700), lost),
        (rpc_error(-32600), lost),
        (rpc_error(-32602), failed),
        (rpc_error(-32021, 400), failed),
        (rpc_error(-32601, 404), failed),
        (rpc_error(-32600, 400), ("TOOL_ERROR", "none")),
        (Response("Too long.", 413), ("TOOL_ERROR", "none")),
    ]
    task = imported(gateway, url=serve_legacy(upstream, *(answer for answer, _ in cases)))
    results = [task.call("save", n=n) for n in range(len(cases))]
    assert [(outcome(r), r["effect"]) for r in results] == [expected for _, expected in cases]
    assert len(asked(upstream, "tools/call")) == len(cases)


def test_staff_vouch_only_for_the_tools_own_errors(gateway, upstream):
    url = serve_legacy(upstream, Response(b"", 202))
    task = imported(gateway, {"errors_have_no_effect": True}, url=url)
    assert outcome(task.call("save")) == "OUTCOME_UNKNOWN"


@pytest.mark.parametrize(("status", "effect"), [(400, "none"), (303, "unknown"), (500, "unknown")])
def test_a_webhooks_receiver_is_judged_like_any_http_upstream(gateway, upstream, status, effect):
    upstream.on("/hook", Response("", status))
    signed = {"signing": {"env": "CALLWARDEN_SECRET_FROM_ENV"}}
    hooks = {"kind": "webhook", "urls": [f"{upstream.url}/hook"], "auth": signed}
    gateway.apply(policy("", write(http=None), upstream=hooks))
    assert gateway.bot.open().call("put")["effect"] == effect


def crashes(order):
    raise RuntimeError


@pytest.mark.parametrize(
    "executor",
    [
        crashes,
        *(lambda _, v=v: Attempt(v) for v in AttemptStatus if v not in ("answered", "unreadable")),
    ],
)
def test_an_executor_that_says_nothing_gets_the_cautious_answer(stack, monkeypatch, executor):
    published = Policy(0, parse(PolicySpec, policy("http://127.0.0.1:1", write())))
    monkeypatch.setitem(EXECUTORS, "http", executor)
    monkeypatch.setattr("orchestrator.worker.attempts.record_definition", lambda *_: None)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    order = Execution("id", published.tools["put"], {}, time.monotonic() + 60, "")
    tried = make_attempt(published, order, SoftLimit(60))
    assert outcome_of(order.tool, [tried], Secrets()).effect == "unknown"


def test_a_batch_that_is_under_way_is_not_said_to_have_done_nothing(gateway, upstream):
    upstream.on("/put", Response("No.", 400), lambda _: upstream.closing.wait(60))
    task = gateway.task(write(**contract(batch={}, error_mode="partial-success")))
    turn = task.turn(call("put_batch", items=[{"n": 1}, {"n": 2}]), wait=0)
    eventually(lambda: len(upstream.requests) == 2)
    said = task.result(turn, 0)["observation"]
    assert "still running: 1 (put)" in said
    assert "not executed" not in said.splitlines()[0] and "None has" not in said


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
