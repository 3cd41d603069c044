"""A reply that matches its upstream's `failure_when` is the tool's own error."""

import json

import pytest

from orchestrator.models import Call
from tests.support.clients import outcome, outcomes
from tests.support.mcp_upstreams import imported, serve_legacy
from tests.support.policies import contract, read, risky, schema, write
from tests.support.waiting import eventually

CHAT = {"failure_when": "result.ok == false"}
REFUSAL = {"ok": False, "error": "channel_not_found"}
BULK = contract(
    batch={"max_items": 2, "http": {"method": "POST", "path": "/bulk"}},
    error_mode="partial-success",
)


@pytest.mark.parametrize(("vouched", "effect"), [(False, "unknown"), (True, "none")])
def test_a_write_fails_with_the_tools_message(gateway, upstream, vouched, effect):
    upstream.on("/put", REFUSAL)
    result = gateway.task(write(errors_have_no_effect=vouched), upstream=CHAT).call("put")
    assert (outcome(result), result["effect"]) == ("TOOL_ERROR", effect)
    assert "channel_not_found" in result["observation"]
    assert Call.objects.get(id=result["call"]).state == "failed"
    assert len(upstream.requests) == 1


def test_a_failure_is_not_retried_cached_or_taken_for_an_outage(gateway, upstream):
    upstream.on("/get", *[REFUSAL] * 8, {"ok": True})
    task = gateway.task(read(cache_ttl_s=60), upstream=CHAT)
    assert [outcome(task.call("get", n=n)) for n in range(8)] == ["TOOL_ERROR"] * 8
    assert task.call("get", n=0)["data"] == {"ok": True}
    assert len(upstream.requests) == 9


def test_a_batch_that_is_sent_whole_fails_whole(gateway, upstream):
    upstream.on("/bulk", REFUSAL)
    result = gateway.task(write(**BULK), upstream=CHAT).call(
        "put_batch", items=[{"n": 1}, {"n": 2}]
    )
    assert outcomes(result["data"]) == ["TOOL_ERROR"] * 2


def test_each_share_of_a_batchs_reply_is_judged_too(gateway, upstream):
    upstream.on("/bulk", [{"ok": True}, REFUSAL])
    task = gateway.task(write(**BULK), upstream=CHAT)
    result = task.call("put_batch", items=[{"n": 1}, {"n": 2}])
    assert outcomes(result["data"]) == ["ok", "TOOL_ERROR"]


def test_a_failure_is_not_shown_as_a_calls_target(gateway, upstream):
    upstream.on("/get", REFUSAL)
    refund = risky(input_schema=schema(id={}), preview={"tool": "get", "arguments": {"id": "id"}})
    task = gateway.task(read(input_schema=schema(id={})), refund, upstream=CHAT)
    task.hold(id=1)
    preview = eventually(lambda: Call.objects.get(task=task.id).preview)
    assert "data" not in preview
    assert "channel_not_found" in preview["error"]


def test_an_mcp_result_is_judged_as_structure_or_as_json_text(gateway, upstream):
    task = imported(gateway, url=serve_legacy(upstream), **CHAT)
    as_text = [{"type": "text", "text": json.dumps(REFUSAL)}]
    for failure in (
        {"content": [], "structuredContent": REFUSAL},
        {"content": as_text},
        {"content": as_text, "structuredContent": {"result": json.dumps(REFUSAL)}},
    ):
        result = task.call("save", result=failure)
        assert (outcome(result), result["effect"]) == ("TOOL_ERROR", "unknown")
        assert "channel_not_found" in result["observation"]
    assert outcome(task.call("save", result={"content": [{"type": "text", "text": "ok"}]})) == "ok"
