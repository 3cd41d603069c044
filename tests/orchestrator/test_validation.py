import pytest

from tests.support.clients import call, outcome, outcomes, problem
from tests.support.policies import contract, read, schema, write
from tests.support.trees import EXPRESSION, negated, nested

ORDER = schema(
    ["order_id", "amount"],
    order_id={"type": "string", "pattern": "^[0-9]{4}$"},
    amount={"type": "integer", "maximum": 100},
    reason={"enum": ["late", "damaged"]},
    note={"anyOf": [{"type": "string", "maxLength": 3}, {"type": "null"}]},
    lines={"type": "array", "items": schema(["sku"], sku="string")},
)


def test_the_observation_names_each_bad_field_what_was_expected_and_what_came(gateway, upstream):
    task = gateway.task(write(input_schema=ORDER))
    result = task.call("put", amount=101, reason="bored", note="long", lines=[{"sku": 7}], resaon=1)
    assert outcome(result) == "INVALID_ARGUMENTS"
    assert result["effect"] == "none"
    assert set(result["observation"].splitlines()[1:]) == {
        "- order_id: is required but missing; expected string.",
        "- amount: expected at most 100, got integer 101.",
        '- reason: expected one of "late", "damaged", got string "bored".',
        "- note: expected at most 3 characters, got 4.",
        "- lines[0].sku: expected string, got integer 7.",
        '- resaon: is not an argument of this tool. Did you mean "reason"?',
    }
    assert upstream.requests == []


def test_values_are_never_coerced(gateway):
    result = gateway.task(write(input_schema=ORDER)).call("put", order_id="1042", amount="10")
    assert 'amount: expected integer, got string "10"' in result["observation"]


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
def test_an_undeclared_argument_is_refused_unless_something_admits_it(gateway, tool, expected):
    assert outcome(gateway.task(read(**tool)).call("get", a=1, extra={"any": 1})) == expected


def test_each_schema_is_read_by_its_own_draft(gateway):
    old = {
        "$schema": "http://json-schema.org/draft-04/schema#",
        "properties": {"n": {"maximum": 5, "exclusiveMaximum": True}},
    }
    tuples = {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "properties": {"pair": {"items": [{"type": "string"}, {"type": "integer"}]}},
    }
    task = gateway.task(read("old", input_schema=old), read("tuples", input_schema=tuples))
    turn = task.turn(
        call("old", n=4), call("old", n=5), call("tuples", pair=["a", 1]), call("tuples", pair=[1])
    )
    assert outcomes(turn) == ["ok", "INVALID_ARGUMENTS", "ok", "INVALID_ARGUMENTS"]


def test_a_pattern_that_backtracks_for_ever_refuses_the_call(gateway):
    task = gateway.task(read(input_schema=schema(a={"pattern": r"^(a+)+\1(?=b)$"})))
    assert outcome(task.call("get", a="a" * 200 + "!")) == "INVALID_ARGUMENTS"


def test_an_unknown_tool_fails_alone_and_suggests_a_permitted_name(gateway):
    task = gateway.task(
        read("orders.get"), write("orders.set"), permissions=[{"role": "*", "scopes": ["read:*"]}]
    )
    turn = task.turn(call("orders.sett"), call("orders.get"))
    assert outcomes(turn) == ["UNKNOWN_TOOL", "ok"]
    assert 'Did you mean "orders.get"' in turn["results"][0]["observation"]
    assert turn["summary"] == {"ok": 1, "error": 1, "pending": 0}


def test_a_wrong_leaf_of_a_deep_expression_is_named(gateway):
    task = gateway.task(read(input_schema=EXPRESSION))
    turn = task.turn(call("get", **negated(16, 1)), call("get", **negated(60, "x")))
    assert outcomes(turn) == ["INVALID_ARGUMENTS", "ok"]
    place = ".".join(["arg"] * 16)
    assert f"- {place}: expected object or string, got integer 1." in str(turn["results"][0])


def test_the_first_of_300_000_wrong_items_are_named(gateway):
    task = gateway.task(read(input_schema=schema(a={"items": {"type": "string"}})))
    assert task.call("get", a=[1] * 300_000)["observation"].splitlines()[1:] == [
        *(f"- a[{n}]: expected string, got integer 1." for n in range(20)),
        "- There are more.",
    ]


@pytest.mark.parametrize(
    "draft", ["http://json-schema.org/draft-04/schema#", "http://json-schema.org/draft-07/schema#"]
)
def test_a_large_call_is_explained_like_a_small_one(gateway, draft):
    rows = {
        "anyOf": [{"type": "array", "items": {"$ref": "#/definitions/a%20b"}}, {"type": "null"}]
    }
    shape = schema(["id"], id="string", rows=rows, pair={"items": [{}, {"type": "integer"}]})
    shape |= {"$schema": draft, "$id": "urn:orders", "definitions": {"a b": ORDER}}
    task = gateway.task(read(input_schema=shape))
    wrong = {"order_id": "x", "reason": "bored", "note": "long", "lines": [{}]}
    right = {"order_id": "1042", "amount": 1}
    small, large = (
        task.call("get", rows=[wrong, *[right] * more], pair=[1, ""], idd=1)["observation"]
        for more in (0, 2000)
    )
    assert sorted(large.splitlines()) == sorted(small.splitlines())
    assert len(small.splitlines()) == 9


def test_a_value_that_is_too_costly_to_check_is_refused_with_the_cause(gateway, upstream):
    costly = schema(a={"pattern": "(?=.*x)a"})
    upstream.on("/get", {"a": "a" * 20_000})
    task = gateway.task(read(input_schema=costly, output_schema=costly))
    turn = task.turn(call("get", a="a" * 20_000), call("get", a="ax"))
    assert outcomes(turn) == ["INVALID_ARGUMENTS", "INVALID_RESULT"]
    assert all("too long to match against its pattern" in r["observation"] for r in turn["results"])


def test_a_turn_of_many_costly_checks_is_refused_as_a_whole(gateway, upstream):
    slow = schema(text={"type": "string", "pattern": "(?=.*x)a"})
    task = gateway.task(read(input_schema=slow, **contract(batch={"max_items": 499})))
    batch = call("get_batch", items=[{"text": "a" * 1980}] * 499)
    assert "processor time" in problem(task.agent.post(task.turns, {"calls": [batch] * 4}), 400)
    assert gateway.auditor.events(task=task.id)[-1]["kind"] == "request.refused"
    assert upstream.requests == []


@pytest.mark.parametrize("levels", [2, 12, 30])
def test_the_wrong_field_of_a_nested_filter_is_named(gateway, levels):
    inner = {"$ref": "#/$defs/filter"}
    many = {"type": "array", "items": inner}
    kinds = [
        schema([key], **{key: of}) for key, of in [("and", many), ("or", many), ("not", inner)]
    ]
    kinds.append(schema(["field", "eq"], field="string", eq="number"))
    task = gateway.task(
        read(input_schema=schema(filter=inner) | {"$defs": {"filter": {"anyOf": kinds}}})
    )
    wrong = nested(levels, {"field": "a", "eq": "one"}, lambda value: {"or": [value]})
    said = task.call("get", filter=wrong)["observation"].splitlines()[1:]
    assert said == [f'- filter{".or[0]" * levels}.eq: expected number, got string "one".']
