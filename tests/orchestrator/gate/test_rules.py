"""Rules and a tool's risk hold or deny a call, and a rule that has no answer denies it."""

from datetime import UTC, datetime

import pytest

from orchestrator.gate.facts import CallFacts
from orchestrator.gate.rules import shadow_effects
from tests.support.gate import gate_task, verdict
from tests.support.policies import read, rule, schema, write


def test_the_strictest_rule_wins_whatever_the_order():
    rules = [
        rule("a-hold", "args.amount > 100", "require_approval"),
        rule("b-deny", "args.amount > 500", message="Too much."),
        rule("c-hold", "args.amount > 200.5", "require_approval"),
    ]
    task = gate_task(write(), rules=rules)
    assert verdict(task.ask("put", amount=100)) == "ok"
    assert verdict(task.ask("put", amount=100.5)) == "held"
    denied = task.ask("put", amount=501)
    assert verdict(denied) == "POLICY_DENIED"
    assert '"b-deny" denies this call. Too much.' in denied.refusal.message


def test_a_rule_applies_only_to_its_tools():
    rules = [rule("no-billing", "true", tools=["billing.*"])]
    task = gate_task(read("billing.get"), read("orders.get"), rules=rules)
    assert verdict(task.ask("billing__get")) == "POLICY_DENIED"
    assert verdict(task.ask("orders.get")) == "ok"


@pytest.mark.parametrize("arguments", [{}, {"amount": "many"}, {"amount": None}])
@pytest.mark.parametrize("effect", ["deny", "require_approval"])
def test_a_rule_that_cannot_be_evaluated_denies_and_is_named(arguments, effect):
    task = gate_task(write(), rules=[rule("big", "args.amount > 200", effect)])
    decision = task.ask("put", **arguments)
    assert verdict(decision) == "POLICY_DENIED"
    assert '"big" could not be evaluated' in decision.refusal.message


def test_a_rule_is_never_shown_half_of_a_string():
    takes_nul = schema(path={"type": "string", "examples": ["a\0b"]})
    rules = [rule("no-etc", 'args.path.contains("etc")')]
    task = gate_task(read(input_schema=takes_nul), rules=rules)
    assert verdict(task.ask("get", path="x\0/etc")) == "POLICY_DENIED"


@pytest.mark.parametrize(
    "when",
    [
        'matches(args.content, "secret")',
        "!args.path.matches(args.project)",
        "args.rows.exists(r, size(r) != size(args.rows[0]))",
        "args.rows.exists(r, size(r) > size(args.rows) || size(r) > args.rows.size())",
        "args.ids.exists(id, args.prices[id] > 5)",
    ],
)
def test_a_cheap_rule_is_not_taken_for_a_costly_one(when):
    prices = {f"id-{n}": 1 for n in range(2000)}
    arguments = {"content": "word " * 12_000, "path": "shop/a.py", "project": "^shop/.*[.](py|md)$"}
    arguments |= {"rows": [["cell"] * 10] * 1000, "ids": list(prices), "prices": prices}
    task = gate_task(read(), rules=[rule("r", when)])
    assert verdict(task.ask("get", **arguments)) == "ok"


def test_a_shadow_rule_decides_nothing_and_says_what_it_would_do():
    task = gate_task(read(), rules=[rule("big", "args.n > 5", shadow=True)])
    tool, now = task.policy.tools["get"], datetime.now(UTC)
    for arguments, would in [({"n": 1}, {}), ({"n": 9}, {"big": "deny"}), ({}, {"big": "deny"})]:
        assert verdict(task.ask("get", **arguments)) == "ok"
        assert shadow_effects(CallFacts(task.state, tool, arguments, now, None)) == would


def test_a_write_is_held_unless_its_risk_says_otherwise():
    task = gate_task(read("put", operation="write"), read("peek", risk="high"), write("low"))
    assert verdict(task.ask("put")) == "held"
    assert verdict(task.ask("peek")) == "held"
    assert verdict(task.ask("low")) == "ok"
