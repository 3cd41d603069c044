"""A caller's trace context is kept in the log and passed to the upstream."""

import pytest

from tests.support.clients import call
from tests.support.policies import read
from tests.support.rpc import rpc

TRACE = "ab12" * 8


@pytest.mark.parametrize(
    ("header", "is_kept"), [(f"00-{TRACE}-{'1' * 16}-01", True), (f"00-{'0' * 32}-1-01", False)]
)
def test_a_traceparent_is_kept_and_passed_upstream(gateway, upstream, header, is_kept):
    task = gateway.task(read())
    [result] = task.turn(call("get"), headers={"traceparent": header})["results"]
    trace_id = TRACE if is_kept else task.opened["trace_id"]
    assert {e["trace_id"] for e in gateway.auditor.events(call=result["call"])} == {trace_id}
    assert upstream.requests[0].headers["traceparent"].startswith(f"00-{trace_id}-")
    opened = gateway.bot.post("/tasks", {"type": "support"}, headers={"traceparent": header})
    assert (opened.json()["trace_id"] == TRACE) == is_kept


def test_a_traceparent_comes_in_over_mcp_too(gateway, upstream):
    gateway.publish(read())
    rpc(gateway.bot, "tools/call", name="get", meta={"traceparent": f"00-{TRACE}-{'1' * 16}-01"})
    assert upstream.requests[0].headers["traceparent"].startswith(f"00-{TRACE}-")
