"""`notifications/cancelled` withdraws a call only if it can mean no other."""

import pytest

from audit.log import SYSTEM
from orchestrator.lifecycle import lock_task
from orchestrator.models import RollingTask, Turn
from tests.support.policies import read, risky, write
from tests.support.rpc import rpc, text_of
from tests.support.sockets import blocks_somebody, start_post
from tests.support.waiting import eventually

HEADERS = {
    "Accept": "application/json, text/event-stream",
    "Content-Type": "application/json",
    "MCP-Protocol-Version": "2025-11-25",
}


@pytest.fixture
def leave_waiting(gateway):
    """Send a call, and give its connection once the call is in."""
    gateway.publish(read(), write(resend_window_s=0), risky())

    def send(request_id, name, **arguments):
        params = {"name": name, "arguments": arguments}
        body = {"jsonrpc": "2.0", "id": request_id, "method": "tools/call", "params": params}
        before = Turn.objects.count()
        caller = start_post(gateway.bot, "/mcp", body, **HEADERS)
        eventually(lambda: Turn.objects.count() > before)
        return caller

    return send


def cancel(agent, request_id):
    message = {"jsonrpc": "2.0", "method": "notifications/cancelled"}
    response = agent.stack.http.post(
        "/mcp",
        json=message | {"params": {"requestId": request_id}},
        headers={"Authorization": f"Bearer {agent.key}"},
    )
    assert (response.status_code, response.content) == (202, b"")


def test_a_cancelled_write_leaves_the_queue_and_a_mere_disconnect_does_not(
    gateway, upstream, leave_waiting
):
    for n in (1, 2):
        leave_waiting(n, "refund", n=n).close()
    cancel(gateway.agent("bot"), 1)
    cancel(gateway.bot, "1")
    assert len(gateway.reviewer.queue()) == 2
    cancel(gateway.bot, 1)
    assert [entry["arguments"] for entry in gateway.reviewer.queue()] == [{"n": 2}]
    # The user may change their mind.
    again = rpc(gateway.bot, "tools/call", name="refund", arguments={"n": 1})
    assert "pending, not executed" in text_of(again) and "not sent again" not in text_of(again)
    assert upstream.requests == []


@pytest.mark.parametrize("other", ["refund", "get"])
def test_an_id_that_two_waiting_requests_share_cancels_neither(
    gateway, upstream, leave_waiting, other
):
    upstream.stall("/get")
    leave_waiting(1, "refund", n=1).close()
    leave_waiting(1, other, n=2).close()
    cancel(gateway.bot, 1)
    assert len(gateway.reviewer.queue()) == 1 + (other == "refund")
    assert "several" in str(gateway.auditor.events(kind="request.refused")[-1])


def test_neither_an_answered_request_nor_a_wait_takes_its_call_back(gateway, leave_waiting):
    assert "pending" in text_of(rpc(gateway.bot, "tools/call", name="refund"))
    cancel(gateway.bot, 1)
    [entry] = gateway.reviewer.queue()
    leave_waiting(2, "callwarden_wait", call=entry["call"], seconds=50).close()
    cancel(gateway.bot, 2)
    assert gateway.reviewer.queue() == [entry]


def test_a_write_that_was_too_far_to_cancel_is_not_repeated(gateway, upstream, leave_waiting):
    gate = upstream.stall("/put")
    with leave_waiting(1, "put") as caller:
        eventually(lambda: upstream.requests)
        cancel(gateway.bot, 1)
        gate.set()
        # Its client throws this answer away.
        assert caller.recv(1)
    assert "not sent again" in text_of(rpc(gateway.bot, "tools/call", name="put"))
    assert len(upstream.requests) == 1


def test_a_cancellation_that_overtakes_its_request_still_finds_it(gateway, leave_waiting):
    """The request waits at its task's lock until the cancellation has been read."""
    rpc(gateway.bot, "tools/list")
    task_id = RollingTask.objects.get(key__prefix=gateway.bot.key[:12]).task_id
    call = {"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": {"name": "refund"}}
    cancellation = {"jsonrpc": "2.0", "method": "notifications/cancelled"}
    with lock_task(task=task_id, actor=SYSTEM):
        first = start_post(gateway.bot, "/mcp", call, **HEADERS)
        eventually(blocks_somebody)
        second = start_post(gateway.bot, "/mcp", cancellation | {"params": {"requestId": 1}})
        rpc(gateway.bot, "ping", revision="2025-11-25")
    with first, second:
        assert b" 202 " in second.recv(99)
    kinds = [event["kind"] for event in gateway.auditor.events(task=task_id)]
    assert kinds[-2:] == ["call.held", "call.cancelled"]
