"""A reviewer edits a call, then approves it."""

import pytest

from tests.support.clients import call, outcome, outcomes, problem
from tests.support.policies import contract, read, risky, schema, write

REFUND = risky(
    input_schema=schema(["amount"], amount="number", note="string", pin="string"),
    secret_arguments=["pin"],
)


def test_the_edited_call_is_sent_and_the_model_is_told(gateway, upstream):
    task = gateway.task(
        REFUND, budget={"totals": [{"tool": "refund", "argument": "amount", "max": 100}]}
    )
    turn = task.hold(amount=90, note="please", pin="sesame")
    gateway.reviewer.approve(turn, arguments={"amount": 40, "note": None})
    result = task.result(turn)
    assert [request.json for request in upstream.requests] == [{"amount": 40, "pin": "sesame"}]
    assert "edited" in result["flags"]
    assert "amount from 90 to 40" in result["observation"]
    assert "Do not try the original again" in result["observation"]
    assert task.state()["budget"]["totals"][0]["used"] == 40
    [edited] = gateway.auditor.events(task=task.id, kind="call.edited")
    assert edited["detail"]["before"]["amount"] == 90
    assert edited["detail"]["arguments"]["amount"] == 40
    assert "sesame" not in str([result, edited])


def test_a_resend_of_the_original_joins_the_edited_call(gateway, upstream):
    task = gateway.task(REFUND)
    gateway.reviewer.approve(task.hold(amount=90), arguments={"amount": 40})
    assert task.call("refund", amount=90)["flags"] == ["edited", "replayed"]
    assert len(upstream.requests) == 1


@pytest.mark.parametrize(
    ("patch", "code"),
    [
        ({"amount": 13}, "POLICY_DENIED"),
        ({"amount": 101}, "BUDGET_EXHAUSTED"),
        ({"amount": None}, "INVALID_ARGUMENTS"),
        ({"tool": "other"}, "INVALID_ARGUMENTS"),
        ({"note": "a\0b"}, "NUL"),
    ],
)
def test_an_edit_that_the_gate_refuses_changes_nothing(gateway, patch, code):
    task = gateway.task(
        REFUND,
        rules=[{"name": "unlucky", "when": "args.amount == 13", "effect": "deny"}],
        budget={"totals": [{"tool": "refund", "argument": "amount", "max": 100}]},
    )
    turn = task.hold(amount=90)
    assert code in problem(gateway.reviewer.decide(turn, "approve", arguments=patch), 422)
    [entry] = gateway.reviewer.queue()
    assert (entry["arguments"], entry["revision"]) == ({"amount": 90}, 1)
    assert task.state()["budget"]["totals"][0]["used"] == 90
    assert gateway.auditor.events(task=task.id)[-1]["kind"] == "call.edit_refused"


def test_an_edit_that_needs_another_route_is_held_under_it(gateway, upstream):
    big = {
        "name": "big",
        "when": "args.amount > 100",
        "effect": "require_approval",
        "route": "finance",
    }
    task = gateway.task(REFUND, rules=[big], routes=[{"name": "finance", "group": "finance"}])
    turn = task.hold(amount=90)
    assert gateway.reviewer.approve(turn, arguments={"amount": 500})["state"] == "held"
    assert gateway.reviewer.queue() == upstream.requests == []
    gateway.person("reviewer", groups=["finance"]).approve(turn, revision=2)
    assert task.result(turn)["data"] == {"echo": {"amount": 500}}


def test_an_edit_voids_earlier_votes(gateway):
    task = gateway.task(REFUND | {"route": "two"}, routes=[{"name": "two", "quorum": 2}])
    turn, first, second = task.hold(amount=90), gateway.reviewer, gateway.person("reviewer")
    first.approve(turn)
    edited = second.approve(turn, arguments={"amount": 40})
    assert edited["state"] == "held"
    assert edited["routes"][0]["approved_by"] == [second.name]
    problem(first.decide(turn, "approve"), 409)
    first.approve(turn, revision=2)
    assert outcome(task.result(turn)) == "ok"


def test_an_edit_to_what_needs_no_approval_runs(gateway):
    big = {"name": "big", "when": "args.amount > 50", "effect": "require_approval"}
    task = gateway.task(write("refund"), rules=[big])
    turn = task.hold(amount=90)
    gateway.reviewer.approve(turn, arguments={"amount": 40})
    assert task.result(turn)["data"] == {"echo": {"amount": 40}}


def test_an_edit_that_changes_nothing_is_a_plain_approval(gateway):
    task = gateway.task(REFUND)
    turn = task.hold(amount=90)
    problem(gateway.reviewer.decide(turn, "reject", arguments={"amount": 1}), 400)
    assert gateway.reviewer.approve(turn, arguments={"amount": 90})["revision"] == 1
    assert task.result(turn)["flags"] == []


def test_an_item_of_a_batch_can_be_edited(gateway, upstream):
    task = gateway.task(REFUND | contract(batch={}))
    turn = task.hold("refund_batch", items=[{"amount": n, "pin": "sesame"} for n in (1, 2)])
    items = gateway.reviewer.queue()[0]["arguments"]["items"]
    assert "2 items" in problem(
        gateway.reviewer.decide(turn, "approve", arguments={"items": items[:1]}), 422
    )
    items[1]["amount"] = 5
    gateway.reviewer.approve(turn, arguments={"items": items})
    result = task.result(turn)
    assert [request.json for request in upstream.requests] == [
        {"amount": n, "pin": "sesame"} for n in (1, 5)
    ]
    assert outcomes(result["data"]) == ["ok", "ok"]
    assert "amount from 2 to 5" in result["observation"]


def test_an_edited_read_is_not_cached_as_the_original(gateway, upstream):
    task = gateway.task(read(risk="high", cache_ttl_s=60))
    for patch in ({"id": 2}, None):
        turn = task.turn(call("get", id=1), wait=0)
        gateway.reviewer.approve(turn, arguments=patch)
        task.look(turn)
    assert [request.json["id"] for request in upstream.requests] == [2, 1]


def test_sending_the_edited_write_joins_it(gateway, upstream):
    task = gateway.task(REFUND)
    gateway.reviewer.approve(task.hold(amount=90), arguments={"amount": 40})
    assert "replayed" in task.call("refund", amount=40)["flags"]
    assert len(upstream.requests) == 1


def test_a_mask_is_never_sent_and_an_edit_never_lifts_one(gateway, upstream):
    task = gateway.task(REFUND)
    turn = task.hold(amount=90, pin="sesame12345", note="The pin is sesame12345")
    shown = gateway.reviewer.queue()[0]["arguments"]
    for patch, cause in [({"pin": None}, "repeats"), ({"note": shown["note"] + "!"}, "mask")]:
        assert cause in problem(gateway.reviewer.decide(turn, "approve", arguments=patch), 422)
    gateway.reviewer.approve(turn, arguments=shown | {"amount": 40})
    assert outcome(task.result(turn)) == "ok"
    assert upstream.requests[0].json["pin"] == "sesame12345"


def test_editing_an_unheld_item_does_not_open_its_batch_to_other_reviewers(gateway):
    rule = {"name": "big", "when": "args.n > 50", "effect": "require_approval", "route": "f"}
    route = {"name": "f", "group": "finance", "quorum": 2}
    task = gateway.task(write(**contract(batch={})), rules=[rule], routes=[route])
    turn = task.hold("put_batch", items=[{"n": 900}, {"n": 1}])
    finance = gateway.person("reviewer", groups=["finance"])
    finance.approve(turn, arguments={"items": [{"n": 900}, {"n": 2}]})
    assert len(finance.queue()) == 1
    assert gateway.reviewer.queue() == []


def test_a_call_that_waits_for_its_dependency_can_be_edited(gateway):
    needs = contract(depends_on=[{"tool": "first"}])
    task = gateway.task(risky("first"), REFUND | needs)
    first, second = task.turn(call("first"), call("refund", amount=9), wait=0)["results"]
    gateway.reviewer.approve(second, arguments={"amount": 4})
    assert [entry["call"] for entry in gateway.reviewer.queue()] == [first["call"]]
