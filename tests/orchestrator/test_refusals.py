"""A call that the gate refuses reaches no upstream, and the model is told why."""

import pytest

from tests.support.clients import call, outcome, outcomes, problem
from tests.support.policies import at, contract, read, rule, schema, write


@pytest.mark.parametrize(
    ("tool", "made", "code", "said"),
    [
        (
            write(input_schema=schema(amount={"maximum": 100})),
            call("put", amount=101),
            "INVALID_ARGUMENTS",
            "\n- amount: expected at most 100, got integer 101.",
        ),
        (
            write(**at("PUT", "/orders/{id}/lines")),
            call("put", id=".."),
            "INVALID_ARGUMENTS",
            "- id:",
        ),
        (write(**at("DELETE", "/items")), call("put", ids=[]), "INVALID_ARGUMENTS", "- ids:"),
        (
            write(**contract(batch={"max_items": 3})),
            call("put_batch", items=[{}] * 6),
            "INVALID_ARGUMENTS",
            "1 to 3 objects",
        ),
        (write(), call("put", forbidden=True), "POLICY_DENIED", '"no" denies this call. Too much.'),
    ],
    ids=["schema", "path", "empty filter", "batch", "rule"],
)
def test_a_refused_write_is_not_sent_and_had_no_effect(gateway, upstream, tool, made, code, said):
    task = gateway.task(tool, rules=[rule("no", "has(args.forbidden)", message="Too much.")])
    [result] = task.turn(made)["results"]
    assert outcome(result) == code
    assert said in result["observation"]
    assert result["effect"] == "none"
    assert upstream.requests == []


def test_an_unknown_tool_fails_alone_and_suggests_a_permitted_name(gateway):
    task = gateway.task(
        read("orders.get"), write("orders.set"), permissions=[{"role": "*", "scopes": ["read:*"]}]
    )
    turn = task.turn(call("orders.sett"), call("orders.get"))
    assert outcomes(turn) == ["UNKNOWN_TOOL", "ok"]
    assert 'Did you mean "orders.get"' in turn["results"][0]["observation"]
    assert turn["summary"] == {"ok": 1, "error": 1, "pending": 0}


def test_a_turn_of_many_costly_checks_is_refused_as_a_whole(gateway, upstream):
    slow = schema(text={"type": "string", "pattern": "(?=.*x)a"})
    task = gateway.task(read(input_schema=slow, **contract(batch={"max_items": 499})))
    batch = call("get_batch", items=[{"text": "a" * 1980}] * 499)
    assert "processor time" in problem(task.agent.post(task.turns, {"calls": [batch] * 4}), 400)
    assert gateway.auditor.events(task=task.id)[-1]["kind"] == "request.refused"
    assert upstream.requests == []
