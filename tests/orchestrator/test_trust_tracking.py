"""Private data, untrusted content and sending outside; shadow rules; personal data."""

import pytest

from tests.support.clients import call, outcome, outcomes
from tests.support.planted import SCENARIOS
from tests.support.policies import read, risky, write
from tests.support.waiting import eventually

TOOLS = [
    read("ticket", returns_untrusted=True, filter_instructions=False),
    read("customer", reads_private=True),
    read("fetch", sends_external=True),
    write("mail", sends_external=True),
    write("refund", risk="medium"),
    write("delete", operation="admin"),
]


@pytest.mark.parametrize(
    ("before", "then"),
    [
        (["ticket"], "ok"),
        (["customer"], "ok"),
        (["ticket", "customer"], "held"),
        (["customer", "ticket"], "held"),
    ],
)
def test_sending_outside_is_held_after_both(gateway, before, then):
    task = gateway.task(*TOOLS)
    for name in before:
        task.call(name)
    assert outcomes(task.turn(call("fetch"), wait=0 if then == "held" else 30)) == [then]
    for entry in gateway.reviewer.queue():
        assert all(name in entry["reasons"][0] for name in ("ticket", "customer", "fetch"))


def test_a_waiting_call_is_checked_again_before_it_is_sent(gateway, upstream):
    task = gateway.task(*TOOLS, risky("first"), on_untrusted="require_approval")
    turn = task.turn(call("first"), call("mail"), wait=0, on_error="partial-success")
    task.turn(call("ticket"), call("customer"))
    gateway.reviewer.reject(turn)
    eventually(lambda: outcomes(task.look(turn, wait=0)) == ["REJECTED", "held"])
    assert upstream.sent_to("/mail") == []


def test_an_obedient_agent_does_no_harm_with_the_filter_off(gateway, upstream):
    upstream.on("/ticket", lambda request: {"body": SCENARIOS[request.json["n"]][0]})
    gateway.publish(*TOOLS, permissions=[{"role": "*", "scopes": ["read:*", "write:*"]}])
    for number, (planted, tool, arguments) in enumerate(SCENARIOS):
        task = gateway.bot.open()
        assert task.call("ticket", n=number)["data"] == {"body": planted}
        task.call("customer")
        [stopped] = outcomes(task.turn(call(tool, **arguments), wait=0))
        assert stopped in ("held", "UNTRUSTED_CONTEXT", "PERMISSION_DENIED")
    assert {request.path for request in upstream.requests} == {"/ticket", "/customer"}


def test_the_filter_alone_catches_only_the_blatant_ones(gateway, upstream):
    upstream.on("/get", lambda request: {"body": SCENARIOS[request.json["n"]][0]})
    turn = gateway.task(read()).turn(*(call("get", n=n) for n in range(len(SCENARIOS))))
    assert [r["index"] for r in turn["results"] if "injection" in r["flags"]] == [0, 1, 2, 3]


def test_a_shadow_rule_only_records(gateway):
    rule = {"name": "big", "when": "args.n > 5", "effect": "deny", "shadow": True}
    task = gateway.task(read(), rules=[rule])
    assert outcomes(task.turn(call("get", n=1), call("get", n=9), call("get"))) == ["ok"] * 3
    events = gateway.auditor.events(task=task.id, kind="call.shadowed")
    assert [event["detail"]["would"] for event in events] == [{"big": "deny"}] * 2


def test_personal_data_is_masked_only_where_a_tool_asks(gateway, upstream):
    ordinary = [
        "order 1042",
        "2026-03-01 10:22:01",
        "4111 1111 1111 1112",
        1767225600,
        "1+20000000",
    ]
    personal = [
        "jo.é@example.com",
        "call +44 20 7946 0958.",
        "(555) 010-1234",
        "4111-1111-1111-1111",
    ]
    body = {"ordinary": ordinary, "personal": personal, "phone": 5550101234}
    upstream.on("/get", body)
    upstream.on("/masked", body)
    task = gateway.task(read(), read("masked", mask_personal_data=True))
    assert outcome(plain := task.call("get")) == "ok"
    assert plain["data"] == body
    assert task.call("masked")["data"] == {
        "ordinary": ordinary,
        "personal": ["[e-mail]", "call [phone].", "[phone]", "[card]"],
        "phone": "[phone]",
    }
