"""The built-in tools find and call other tools, page through results and wait for calls."""

import json

import pytest

from tests.support.clients import call, outcome, outcomes
from tests.support.policies import read, risky


@pytest.fixture
def shortlisted(gateway):
    gateway.publish(
        read("getWeather", description="The forecast for a city."),
        read("find_order", description="Look up orders by customer."),
        risky("refund_order", description="Give a customer money back."),
        read("send_invoice", scope="forbidden", description="Mail an invoice."),
        read("list_invoices", description="All the invoices."),
        max_tools=2,
        permissions=[{"role": "*", "scopes": ["*:shop"]}],
    )
    return gateway.bot.open(goal="Refunding the customer's broken order")


def test_the_other_permitted_tools_can_be_found_and_called_through_the_gate(shortlisted):
    found = shortlisted.call("callwarden_find_tools", query="invoice")["data"]
    assert [tool["name"] for tool in found] == ["list_invoices"]
    names = ["list_invoices", "send_invoice", "refund_order", "callwarden_call_tool"]
    turn = shortlisted.turn(
        *(call("callwarden_call_tool", name=n, arguments={"n": 1}) for n in names), wait=0
    )
    assert outcomes(turn)[1:] == ["PERMISSION_DENIED", "held", "INVALID_ARGUMENTS"]
    assert shortlisted.look(turn, 0)["messages"][0]["tool"] == "callwarden_call_tool"


def test_a_truncated_result_is_paged_through_sanitised(gateway, upstream):
    upstream.on("/get", {"text": "word " * 50, "password": "very private"})
    task = gateway.task(read(max_result_chars=100))
    first = task.call("get")
    assert f"call {first['call']} and offset 100" in first["observation"]
    text, offset = first["excerpt"][:100], 100
    while offset:
        page = task.call("callwarden_read_result", call=first["call"], offset=offset)["data"]
        text, offset = text + page["text"], page["next_offset"]
    assert json.loads(text) == {"text": "word " * 50, "password": "[secret]"}
    for stranger in ("callwarden_read_result", "callwarden_wait"):
        assert outcome(gateway.bot.open().call(stranger, call=first["call"])) == "INVALID_ARGUMENTS"


def test_waiting_gets_a_pending_calls_result_and_costs_nothing(gateway, upstream):
    task = gateway.task(risky(), budget={"calls": 1})
    held = task.hold(n=1)
    waiting = task.turn(call("callwarden_wait", call=held["results"][0]["call"]), wait=0)
    assert outcomes(waiting) == ["held"]
    gateway.reviewer.approve(held)
    result = task.result(waiting)
    assert result["data"] == {"echo": {"n": 1}}
    assert result["flags"] == []
    assert len(upstream.requests) == 1
