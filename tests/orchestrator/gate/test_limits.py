"""A limit's sum and key are worked out exactly, or the call is refused."""

from decimal import Decimal

import pytest

from orchestrator.gate import History, ProposedCall, Target
from orchestrator.gate.types import Standing
from plumbing import jsontext
from registry.policy.faults import InvalidPolicy
from tests.support.gate import gate_task, verdict
from tests.support.orders import order_tools
from tests.support.policies import limit, read, rule, schema, write


def decide(arguments, used=0, **terms):
    task = gate_task(write(), limits=[limit("cap", 300, **terms)])
    history = History(standing=lambda charge: Standing(Decimal(used)))
    return task.decide(ProposedCall("put", jsontext.loads(arguments)), history)


@pytest.mark.parametrize(
    ("total", "arguments", "amount"),
    [
        ("", "{}", "1"),
        ("args.n", '{"n": 0.1}', "0.1"),
        ("args.n", '{"n": "19.90"}', "19.9"),
        ('args["a b"].n', '{"a b": {"n": 7}}', "7"),
        ("args.n", '{"n": 99.0000000000000000001}', "99.000000000001"),
        ("args.n", '{"n": 1e-30}', "1e-12"),
        ("double(args.n) * args.price", '{"n": 3, "price": 0.1}', "0.3"),
        ("size(args.ids)", '{"ids": [1, 2], "other": 12345678901234567890123}', "2"),
    ],
)
def test_an_amount_is_exact_and_never_rounded_down(total, arguments, amount):
    [charge] = decide(arguments, sum=total).limit_charges
    assert charge.amount == Decimal(amount)


@pytest.mark.parametrize("amount", ["0", "-50", '"-50"', "-0.0"])
def test_a_negative_amount_buys_no_room(amount):
    decision = decide(f'{{"n": {amount}}}', sum="args.n")
    assert (verdict(decision), decision.limit_charges) == ("ok", [])


@pytest.mark.parametrize(
    ("terms", "arguments"),
    [
        ({"sum": "args.n"}, "{}"),
        ({"sum": "args.n"}, '{"n": null}'),
        ({"sum": "args.n"}, '{"n": true}'),
        ({"sum": "args.n"}, '{"n": "1,000"}'),
        ({"sum": "args.n"}, '{"n": [5]}'),
        ({"sum": "args.n", "effect": "require_approval"}, '{"n": 1e900}'),
        ({"sum": "args.n / 0.0"}, '{"n": 1.0}'),
        ({"sum": "args.n * 2.0"}, '{"n": 1.00000000000000000001}'),
        ({"per": "args.who"}, "{}"),
        ({"per": "args.who"}, '{"who": null}'),
        ({"per": "args.who"}, '{"who": {"id": 1}}'),
        ({"per": "[args.who]"}, '{"who": 12345678901234567890123}'),
    ],
)
def test_what_cannot_be_worked_out_is_refused(terms, arguments):
    decision = decide(arguments, **terms)
    assert (verdict(decision), decision.causes) == ("POLICY_DENIED", ("limit:cap",))


def test_the_spellings_of_one_number_share_a_total():
    spellings = ("1042", '"1042"', "1042.0", "1.042e3")
    keys = {decide(f'{{"who": {each}}}', per="args.who").limit_charges[0].key for each in spellings}
    assert keys == {("1042",)}
    pair = decide('{"a": "x", "b": 2}', per="[args.a, args.b]")
    assert pair.limit_charges[0].key == ("x", "2")


def test_a_total_may_reach_the_limit_and_not_pass_it():
    assert verdict(decide('{"n": 0.2}', used="299.8", sum="args.n")) == "ok"
    refused = decide('{"n": 0.21}', used="299.8", sum="args.n", message="Ask finance.")
    assert refused.refusal.message == (
        'The limit "cap" allows 300 in any hour. It has 0.2 left, and this call needs 0.21. Ask '
        "finance. It counts all tasks, so a new task will not help. Tell the user."
    )


@pytest.mark.parametrize(
    "more",
    [
        {"rules": [rule("r", "int(target.note) > 1", tools=["refund"])]},
        {"limits": [limit("cap", 5, tools=["refund"], sum="double(target.note)")]},
        {"limits": [limit("cap", 5, tools=["refund"], sum="target.left", per="target.note")]},
    ],
)
def test_no_refusal_shows_the_target(more):
    history = History(target=Target({"note": "hush-hush", "left": 4711}))
    call = ProposedCall("refund", {"order": 1, "amount": 1})
    message = gate_task(*order_tools(), **more).decide(call, history).refusal.message
    assert "hush" not in message
    assert "4711" not in message


def test_a_loops_variable_may_still_be_named_target():
    task = gate_task(write(), rules=[rule("r", 'args.hosts.exists(target, target == "db")')])
    assert [verdict(task.ask("put", hosts=[h])) for h in ("db", "web")] == ["POLICY_DENIED", "ok"]


def test_a_pattern_that_reaches_a_tool_without_a_preview_denies_it():
    task = gate_task(*order_tools(), write(), rules=[rule("r", "target.left < 1")])
    assert "this tool has no preview" in task.ask("put").refusal.message


def test_work_on_a_large_target_is_bounded():
    when = "target.lines.exists(line, target.text.contains(line))"
    task = gate_task(*order_tools(), rules=[rule("r", when, tools=["refund"])])
    target = Target({"lines": ["b" * 20] * 5000, "text": "a" * 100_000})
    call = ProposedCall("refund", {"order": 1, "amount": 1})
    assert "too large" in task.decide(call, History(target=target)).notes[0]


@pytest.mark.parametrize(
    ("terms", "fault"),
    [
        ({"sum": "args.n > 1"}, "must come out as a number"),
        ({"per": "now"}, "must come out as a text"),
        ({"per": "user.name"}, "undeclared reference"),
        ({"tools": ["putt"]}, 'There is no tool "putt"'),
        ({"route": "finance"}, "Only a limit that requires approval"),
        ({"tools": ["put"], "per": "target.id"}, "put has no preview"),
        ({"per": "args.pin"}, '"pin" is a secret of get'),
        ({"max": -1}, "zero or more"),
    ],
)
def test_a_limit_that_cannot_work_is_not_published(terms, fault):
    secret = read(input_schema=schema(pin={}), secret_arguments=["pin"])
    with pytest.raises(InvalidPolicy, match=fault):
        gate_task(write(), secret, limits=[limit("cap", 1) | terms])
