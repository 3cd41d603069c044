"""A reviewer drops items from a batch, and the rest run."""

import pytest

from tests.support.clients import outcome, outcomes, problem
from tests.support.policies import contract, risky, rule, write

ITEMS = [{"amount": 5}, {"amount": 5000}, {"amount": 7}]
BATCH = risky(**contract(batch={}))


@pytest.mark.parametrize(
    ("terms", "whole"),
    [
        ({"batch": {}}, "REJECTED"),
        ({"batch": {}, "error_mode": "partial-success"}, "ok"),
    ],
)
def test_a_dropped_item_is_not_sent_and_aborts_no_other(gateway, upstream, terms, whole):
    task = gateway.task(risky(**contract(**terms)))
    held = task.hold("refund_batch", items=ITEMS)
    [entry] = gateway.reviewer.queue()
    assert entry["summary"] == "A batch of 3 calls to refund (in all, amount: 5012)"
    answer = gateway.reviewer.approve(held, drop=[1], comment="Too much.")
    assert answer["summary"] == "A batch of 2 calls to refund (in all, amount: 12)"
    result = task.result(held)
    assert (outcome(result), outcomes(result["data"])) == (whole, ["ok", "REJECTED", "ok"])
    assert "A reviewer dropped this item" in result["observation"]
    assert "Too much." in result["observation"]
    assert [request.json for request in upstream.requests] == [ITEMS[0], ITEMS[2]]
    assert task.state()["budget"]["write"]["used"] == 2


def test_an_array_endpoint_gets_only_the_rest(gateway, upstream):
    batch = {"http": {"method": "POST", "path": "/all"}}
    task = gateway.task(risky(**contract(batch=batch)))
    upstream.on("/all", [{}, {}])
    held = task.hold("refund_batch", items=ITEMS)
    gateway.reviewer.approve(held, drop=[0])
    assert outcomes(task.result(held)["data"]) == ["REJECTED", "ok", "ok"]
    assert [request.json for request in upstream.requests] == [{"items": ITEMS[1:]}]


def test_dropping_makes_a_new_revision_that_needs_its_own_votes(gateway, upstream):
    task = gateway.task(BATCH | {"route": "two"}, routes=[{"name": "two", "quorum": 2}])
    held, other = task.hold("refund_batch", items=ITEMS), gateway.person("reviewer")
    other.approve(held)
    answer = gateway.reviewer.approve(held, drop=[1])
    assert (answer["state"], answer["revision"]) == ("held", 2)
    other.approve(held, revision=2)
    assert outcomes(task.result(held)["data"]) == ["ok", "REJECTED", "ok"]


def test_the_rest_runs_once_the_only_held_item_is_dropped(gateway):
    big = rule("big", "args.amount > 100", "require_approval")
    task = gateway.task(write("refund", **contract(batch={})), rules=[big])
    held = task.hold("refund_batch", items=ITEMS)
    assert gateway.reviewer.approve(held, drop=[1])["summary"].endswith("amount: 12)")
    assert outcomes(task.result(held)["data"]) == ["ok", "REJECTED", "ok"]


def test_what_cannot_be_dropped_changes_nothing(gateway):
    task, rita = gateway.task(BATCH), gateway.reviewer
    held = task.hold("refund_batch", items=ITEMS)
    assert "no waiting item 3" in problem(rita.decide(held, "approve", drop=[0, 3]), 422)
    assert "Reject the batch" in problem(rita.decide(held, "approve", drop=[0, 1, 2]), 422)
    assert "Only an approval" in problem(rita.decide(held, "reject", drop=[0]), 400)
    assert "Only a batch" in problem(rita.decide(task.hold(), "approve", drop=[0]), 422)
    assert outcomes(task.result(held, wait=0)["data"]) == ["held"] * 3
