"""The gate refuses arguments that do not fit, and says what is wrong with them."""

import pytest

from orchestrator.gate import History, ProposedCall, open_batch
from tests.support.gate import gate_task, verdict
from tests.support.policies import at, contract, read, schema, write
from tests.support.trees import EXPRESSION, negated, nested

ORDER = schema(
    ["order_id", "amount"],
    order_id={"type": "string", "pattern": "^[0-9]{4}$"},
    amount={"type": "integer", "maximum": 100},
    reason={"enum": ["late", "damaged"]},
    note={"anyOf": [{"type": "string", "maxLength": 3}, {"type": "null"}]},
    lines={"type": "array", "items": schema(["sku"], sku="string")},
)


def test_the_refusal_names_each_bad_field_what_was_expected_and_what_came():
    task = gate_task(write(input_schema=ORDER))
    decision = task.ask(
        "put", amount=101, reason="bored", note="long", lines=[{"sku": 7}], resaon=1
    )
    assert verdict(decision) == "INVALID_ARGUMENTS"
    assert set(decision.refusal.message.splitlines()[1:]) == {
        "- order_id: is required but missing; expected string.",
        "- amount: expected at most 100, got integer 101.",
        '- reason: expected one of "late", "damaged", got string "bored".',
        "- note: expected at most 3 characters, got 4.",
        "- lines[0].sku: expected string, got integer 7.",
        '- resaon: is not an argument of this tool. Did you mean "reason"?',
    }


def test_values_are_never_coerced():
    decision = gate_task(write(input_schema=ORDER)).ask("put", order_id="1042", amount="10")
    assert 'amount: expected integer, got string "10"' in decision.refusal.message


@pytest.mark.parametrize(
    ("tool", "expected"),
    [
        ({"input_schema": schema(a="integer")}, "INVALID_ARGUMENTS"),
        ({"input_schema": schema(a="integer"), "unknown_arguments": "allow"}, "ok"),
        ({"input_schema": schema(a="integer") | {"additionalProperties": True}}, "ok"),
        (
            {"input_schema": schema(a="integer") | {"additionalProperties": {"type": "object"}}},
            "ok",
        ),
        ({"input_schema": schema(a="integer") | {"patternProperties": {"^ex": {}}}}, "ok"),
        ({"input_schema": {"allOf": [schema(a="integer"), schema(extra="object")]}}, "ok"),
        ({"input_schema": {"$ref": "#/$defs/x", "$defs": {"x": schema(a={}, extra={})}}}, "ok"),
        (
            {"input_schema": {"$ref": "#/$defs/x", "$defs": {"x": schema(a={})}}},
            "INVALID_ARGUMENTS",
        ),
        (
            {
                "input_schema": {
                    "$id": "https://schemas.example/tool",
                    "$ref": "#/$defs/x",
                    "$defs": {"x": schema(a={}, extra={})},
                }
            },
            "ok",
        ),
    ],
)
def test_an_undeclared_argument_is_refused_unless_something_admits_it(tool, expected):
    assert verdict(gate_task(read(**tool)).ask("get", a=1, extra={"any": 1})) == expected


def test_each_schema_is_read_by_its_own_draft():
    old = {
        "$schema": "http://json-schema.org/draft-04/schema#",
        "properties": {"n": {"maximum": 5, "exclusiveMaximum": True}},
    }
    tuples = {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "properties": {"pair": {"items": [{"type": "string"}, {"type": "integer"}]}},
    }
    task = gate_task(read("old", input_schema=old), read("tuples", input_schema=tuples))
    assert verdict(task.ask("old", n=4)) == "ok"
    assert verdict(task.ask("old", n=5)) == "INVALID_ARGUMENTS"
    assert verdict(task.ask("tuples", pair=["a", 1])) == "ok"
    assert verdict(task.ask("tuples", pair=[1])) == "INVALID_ARGUMENTS"


def test_a_pattern_that_backtracks_for_ever_refuses_the_call():
    task = gate_task(read(input_schema=schema(a={"pattern": r"^(a+)+\1(?=b)$"})))
    assert verdict(task.ask("get", a="a" * 200 + "!")) == "INVALID_ARGUMENTS"


def test_a_wrong_leaf_of_a_deep_expression_is_named():
    task = gate_task(read(input_schema=EXPRESSION))
    wrong = task.ask("get", **negated(16, 1))
    assert verdict(wrong) == "INVALID_ARGUMENTS"
    assert verdict(task.ask("get", **negated(60, "x"))) == "ok"
    place = ".".join(["arg"] * 16)
    assert f"- {place}: expected object or string, got integer 1." in wrong.refusal.message


def test_the_first_of_300_000_wrong_items_are_named():
    task = gate_task(read(input_schema=schema(a={"items": {"type": "string"}})))
    assert task.ask("get", a=[1] * 300_000).refusal.message.splitlines()[1:] == [
        *(f"- a[{n}]: expected string, got integer 1." for n in range(20)),
        "- There are more.",
    ]


@pytest.mark.parametrize(
    "draft", ["http://json-schema.org/draft-04/schema#", "http://json-schema.org/draft-07/schema#"]
)
def test_a_large_call_is_explained_like_a_small_one(draft):
    rows = {
        "anyOf": [{"type": "array", "items": {"$ref": "#/definitions/a%20b"}}, {"type": "null"}]
    }
    shape = schema(["id"], id="string", rows=rows, pair={"items": [{}, {"type": "integer"}]})
    shape |= {"$schema": draft, "$id": "urn:orders", "definitions": {"a b": ORDER}}
    task = gate_task(read(input_schema=shape))
    wrong = {"order_id": "x", "reason": "bored", "note": "long", "lines": [{}]}
    right = {"order_id": "1042", "amount": 1}
    small, large = (
        task.ask("get", rows=[wrong, *[right] * more], pair=[1, ""], idd=1).refusal.message
        for more in (0, 2000)
    )
    assert sorted(large.splitlines()) == sorted(small.splitlines())
    assert len(small.splitlines()) == 9


def test_a_value_that_is_too_costly_to_check_is_refused_with_the_cause():
    task = gate_task(read(input_schema=schema(a={"pattern": "(?=.*x)a"})))
    decision = task.ask("get", a="a" * 20_000)
    assert verdict(decision) == "INVALID_ARGUMENTS"
    assert "too long to match against its pattern" in decision.refusal.message
    assert verdict(task.ask("get", a="ax")) == "ok"


@pytest.mark.parametrize("levels", [2, 12, 30])
def test_the_wrong_field_of_a_nested_filter_is_named(levels):
    inner = {"$ref": "#/$defs/filter"}
    many = {"type": "array", "items": inner}
    kinds = [
        schema([key], **{key: of}) for key, of in [("and", many), ("or", many), ("not", inner)]
    ]
    kinds.append(schema(["field", "eq"], field="string", eq="number"))
    task = gate_task(
        read(input_schema=schema(filter=inner) | {"$defs": {"filter": {"anyOf": kinds}}})
    )
    wrong = nested(levels, {"field": "a", "eq": "one"}, lambda value: {"or": [value]})
    said = task.ask("get", filter=wrong).refusal.message.splitlines()[1:]
    assert said == [f'- filter{".or[0]" * levels}.eq: expected number, got string "one".']


@pytest.mark.parametrize(
    "value",
    ["..", ".", "", "../admin", "a/../b", "%2e%2e", "%252e%252e%252f", "..\\x", "..;", None],
)
def test_an_argument_cannot_climb_the_path(value):
    task = gate_task(read(**at("GET", "/orders/{id}/lines")))
    assert verdict(task.ask("get", id=value)) == "INVALID_ARGUMENTS"


def test_an_empty_filter_does_not_vanish_from_a_delete():
    task = gate_task(write(**at("DELETE", "/items")))
    assert verdict(task.ask("put", ids=[])) == "INVALID_ARGUMENTS"


PEOPLE = [{"email": f"{name}@example.com"} for name in "abc"]


def opened_batch(arguments):
    row = schema(["email"], email={"type": "string", "pattern": "@"}, n="integer")
    task = gate_task(write("add", input_schema=row, **contract(batch={"max_items": 3})))
    batch = ProposedCall("add_batch", arguments)
    return open_batch(task.policy, task.state, task.policy.tools["add"], batch, History())


@pytest.mark.parametrize(
    "arguments", [{}, {"items": []}, {"items": PEOPLE * 2}, {"items": PEOPLE, "n": 1}]
)
def test_a_batch_needs_items_within_its_cap(arguments):
    decision, items = opened_batch(arguments)
    assert verdict(decision) == "INVALID_ARGUMENTS"
    assert items == []


def test_a_batch_within_its_cap_becomes_a_call_for_each_item():
    decision, items = opened_batch({"items": PEOPLE})
    assert verdict(decision) == "ok"
    assert items == [ProposedCall("add", person) for person in PEOPLE]
