"""A batch is decided item by item, and answered as one envelope."""

import json

import pytest

from tests.support.clients import call, ok, outcome, outcomes, problem
from tests.support.policies import contract, schema, write
from tests.support.upstream import HANG_UP, Response
from tests.support.waiting import eventually

PEOPLE = [{"email": f"{name}@example.com"} for name in "abc"]
ARRAY = {"http": {"method": "POST", "path": "/bulk"}}


def contacts(batch=None, error_mode="fail-fast", **more):
    row = schema(["email"], email={"type": "string", "pattern": "@"}, pin="string", n="integer")
    terms = contract(batch={"max_items": 3, **(batch or {})}, error_mode=error_mode)
    return write("add", **{"input_schema": row, **terms, **more})


def test_the_answer_is_an_envelope_in_order(gateway, upstream):
    task = gateway.task(contacts())
    result = task.call("add_batch", items=PEOPLE)
    assert outcome(result) == "ok"
    assert result["tool"] == "add_batch"
    assert result["effect"] == "done"
    assert [item["data"]["echo"] for item in result["data"]["results"]] == PEOPLE
    assert result["data"]["summary"] == {"ok": 3, "error": 0, "pending": 0}
    assert [request.json for request in upstream.requests] == PEOPLE
    assert task.state()["budget"]["calls"]["used"] == 3


@pytest.mark.parametrize("batch", [None, ARRAY])
def test_a_fail_fast_batch_of_contacts_with_one_bad_row_sends_nothing(gateway, upstream, batch):
    task = gateway.task(contacts(batch))
    result = task.call("add_batch", items=[PEOPLE[0], {"email": "nobody"}, PEOPLE[2]])
    assert outcome(result) == "INVALID_ARGUMENTS"
    assert result["effect"] == "none"
    assert upstream.requests == []
    assert outcomes(result["data"]) == ["ABORTED", "INVALID_ARGUMENTS", "ABORTED"]
    assert "Item 1: Error INVALID_ARGUMENTS" in result["observation"]
    assert task.state()["budget"]["calls"]["used"] == 0
    assert outcome(task.call("add_batch", items=PEOPLE)) == "ok"


def test_each_item_is_ruled_and_budgeted_as_a_call(gateway):
    rules = [{"name": "no-b", "when": 'args.email.startsWith("b")', "effect": "deny"}]
    task = gateway.task(contacts(error_mode="partial-success"), rules=rules, budget={"write": 1})
    result = task.call("add_batch", items=PEOPLE)
    assert outcomes(result["data"]) == ["ok", "POLICY_DENIED", "BUDGET_EXHAUSTED"]
    assert "1 succeeded and 2 did not" in result["observation"]


@pytest.mark.parametrize(
    ("failure", "code", "effect"),
    [(Response("no", 400), "TOOL_ERROR", "done"), (HANG_UP, "OUTCOME_UNKNOWN", "unknown")],
)
def test_a_failure_half_way_says_which_items_took_effect(gateway, upstream, failure, code, effect):
    upstream.on("/add", "made", failure)
    result = gateway.task(contacts()).call("add_batch", items=PEOPLE)
    assert outcome(result) == code
    assert result["effect"] == effect
    assert outcomes(result["data"]) == ["ok", code, "ABORTED"]
    assert result["data"]["took_effect"] == [0]
    assert "did take effect: 0 (add)" in result["error"]["message"]


@pytest.mark.parametrize(
    ("keys", "body", "reply"),
    [
        ({"results_key": "made"}, {"items": PEOPLE}, {"made": [1, 2, 3]}),
        ({"items_key": ""}, PEOPLE, [1, 2, 3]),
    ],
)
def test_an_array_endpoint_gets_one_request(gateway, upstream, keys, body, reply):
    upstream.on("/bulk", reply)
    result = gateway.task(contacts(ARRAY | keys)).call("add_batch", items=PEOPLE)
    assert [(request.path, request.json) for request in upstream.requests] == [("/bulk", body)]
    assert [item["data"] for item in result["data"]["results"]] == [1, 2, 3]


def test_a_reply_that_cannot_be_shared_out_is_shown_whole_and_once(gateway, upstream):
    people = [{"email": f"{n}@example.com"} for n in range(500)]
    upstream.on("/bulk", {"created": [], "rejected": people})
    task = gateway.task(contacts(ARRAY | {"max_items": 500}), budget={"calls": 500})
    result = task.call("add_batch", items=people)
    assert result["effect"] == "done"
    assert result["observation"].count('"rejected"') == 1


def test_a_batch_that_was_aborted_on_arrival_does_not_block_the_corrected_turn(gateway):
    task, batch = gateway.task(contacts()), call("add_batch", items=PEOPLE) | {"id": "1"}
    assert outcomes(task.turn(batch, call("add", email="bad"))) == ["ABORTED", "INVALID_ARGUMENTS"]
    assert outcomes(task.turn(batch, call("add", email="d@example.com"))) == ["ok", "ok"]


def test_settling_a_write_frees_the_batch_that_had_joined_it(gateway, upstream):
    upstream.on("/add", HANG_UP, "made")
    task = gateway.task(contacts())
    unknown = task.call("add", **PEOPLE[0])
    assert outcome(task.call("add_batch", items=PEOPLE)) == "OUTCOME_UNKNOWN"
    ok(
        gateway.reviewer.post(
            f"/outcomes/{unknown['call']}/settlement", {"effect": "none", "note": "No."}
        )
    )
    assert outcome(task.call("add_batch", items=PEOPLE)) == "ok"


@pytest.mark.parametrize("batch", [None, ARRAY])
def test_one_approval_covers_the_batch(gateway, upstream, batch):
    rules = [{"name": "c", "when": 'args.email.startsWith("c")', "effect": "require_approval"}]
    task = gateway.task(contacts(batch), rules=rules)
    turn = task.hold("add_batch", items=PEOPLE)
    [entry] = gateway.reviewer.queue()
    assert entry["tool"] == "add_batch"
    assert entry["arguments"] == {"items": PEOPLE}
    assert upstream.requests == []
    problem(gateway.reviewer.decide(turn["results"][0]["data"]["results"][2], "approve"), 409)
    gateway.reviewer.approve(entry)
    assert outcomes(task.result(turn)["data"]) == ["ok"] * 3


def test_a_rejected_or_cancelled_batch_sends_nothing(gateway, upstream):
    task = gateway.task(contacts(risk="high", error_mode="partial-success"))
    rejected, cancelled = (
        task.hold("add_batch", items=items) for items in (PEOPLE[:2], PEOPLE[2:])
    )
    gateway.reviewer.reject(rejected, comment="Not these.")
    ok(task.agent.post(f"/calls/{cancelled['results'][0]['call']}/cancel"))
    assert [outcome(task.result(turn)) for turn in (rejected, cancelled)] == [
        "REJECTED",
        "CANCELLED",
    ]
    assert "Not these." in task.result(rejected)["observation"]
    assert upstream.requests == []
    assert task.state()["budget"]["calls"]["used"] == 0


@pytest.mark.parametrize("batch", [None, ARRAY])
def test_a_batch_is_held_again_as_a_whole_if_its_tool_changes(gateway, upstream, batch):
    task = gateway.task(contacts(batch, risk="high"))
    turn = task.hold("add_batch", items=PEOPLE)
    gateway.publish(contacts(batch, risk="high", description="Changed."))
    gateway.reviewer.approve(turn)
    [again] = eventually(gateway.reviewer.queue)
    assert again["revision"] == 2
    assert upstream.requests == []
    gateway.reviewer.approve(turn, revision=2)
    assert outcome(task.result(turn)) == "ok"


def test_a_resent_batch_joins_the_first(gateway, upstream):
    task, batch = gateway.task(contacts()), call("add_batch", items=PEOPLE)
    first, second = (task.turn(batch)["results"][0] for _ in range(2))
    assert second["data"] == first["data"]
    assert second["flags"] == ["replayed"]
    assert len(upstream.requests) == 3


def test_items_keep_their_secrets(gateway):
    task = gateway.task(contacts(risk="high", secret_arguments=["pin"]))
    items = [person | {"pin": "sesame"} for person in PEOPLE]
    items[1]["pin"] = "sesame too"
    task.turn(call("add_batch", items=items) | {"reason": "sesame, sesame too"}, wait=0)
    task.call("add_batch", items=json.dumps(items))
    task.call("add_batch", items=items * 2)
    assert "sesame" not in str([gateway.reviewer.queue(), gateway.auditor.events(task=task.id)])
