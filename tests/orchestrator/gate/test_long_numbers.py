"""Schemas and rules judge a number by all its digits and as a double, and the stricter wins."""

import operator
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from plumbing import jsontext
from registry.policy import summaries
from registry.policy.conditions import CannotEvaluate, Condition, Facts, ReplyCondition
from tests.support.gate import gate_task, verdict
from tests.support.policies import rule, schema, write

OVER, UNDER = "100.0000000000000000001", "99.9999999999999999999"
BIG = 2**255


def ask(task, arguments):
    return task.ask("put", **jsontext.loads(arguments))


@pytest.mark.parametrize(
    ("keywords", "fits", "does_not"),
    [
        ({"maximum": 100}, "100.00", OVER),
        ({"exclusiveMaximum": 100}, "99.9876543210987654321", "1e2"),
        ({"minimum": 0.1}, "0.10", "0.09999999999999999999999"),
        ({"exclusiveMinimum": 0}, "1e-7", "-0"),
        ({"maximum": BIG}, str(BIG), str(BIG + 1)),
        ({"type": "integer"}, "1e400", OVER),
        ({"multipleOf": 0.01}, "12345678901234567890.12", "12345678901234567890.123"),
        ({"multipleOf": 2}, str(BIG), str(BIG + 1)),
        ({"enum": [100, 0.5]}, "0.50", OVER),
        ({"const": 100}, "100.00", UNDER),
        ({"uniqueItems": True}, f"[100, {OVER}]", "[10.1, 10.10]"),
    ],
)
def test_a_schema_sees_every_digit(keywords, fits, does_not):
    task = gate_task(write(input_schema=schema(a=keywords)))
    assert verdict(ask(task, f'{{"a": {fits}}}')) == "ok"
    assert verdict(ask(task, f'{{"a": {does_not}}}')) == "INVALID_ARGUMENTS"


@pytest.mark.parametrize(
    ("keywords", "fits", "does_not"),
    [
        ({"exclusiveMinimum": 0}, "1e400", "1e-400"),
        ({"exclusiveMaximum": 100}, "-1e400", UNDER),
        ({"exclusiveMaximum": 1e30}, str(10**29 + 1), str(10**30 - 1)),
        ({"exclusiveMaximum": 2**60}, str(2**60 - 1), f"{2**60 - 1}.5"),
        ({"exclusiveMinimum": 0.1}, "0.110", str(Decimal.from_float(0.1))),
        ({"not": {"enum": [7, 100]}}, "100.1234567890123456789", OVER),
        ({"items": {"not": {"minimum": 100}}}, "[99.10]", f"[1, {UNDER}]"),
        ({"if": {"const": 100}, "then": False}, "100.10", OVER),
    ],
)
def test_a_number_must_also_fit_as_a_double(keywords, fits, does_not):
    task = gate_task(write(input_schema=schema(a=keywords)))
    assert verdict(ask(task, f'{{"a": {fits}}}')) == "ok"
    assert "may round the number" in ask(task, f'{{"a": {does_not}}}').refusal.message


@pytest.mark.parametrize(
    ("keywords", "number"),
    [
        ({"maximum": 100}, UNDER),
        ({"minimum": 0}, "1e-400"),
        ({"minimum": 0, "multipleOf": 0.25}, "1234567890123456.75"),
        ({"maximum": 2**63 - 1}, str(2**63 - 1)),
        ({"exclusiveMaximum": BIG}, str(BIG - 1)),
        ({"maximum": 10**500}, "1e400"),
        ({"enum": [2**62 + 1, 2**62 + 2]}, str(2**62 + 1)),
    ],
)
def test_rounding_that_breaks_no_bound_refuses_nothing(keywords, number):
    task = gate_task(write(input_schema=schema(a=keywords)))
    assert verdict(ask(task, f'{{"a": {number}}}')) == "ok"


def test_a_refusal_quotes_the_digits_that_it_got():
    task = gate_task(write(input_schema=schema(a={"maximum": 100})))
    assert f"got number {OVER}." in ask(task, f'{{"a": {OVER}}}').refusal.message


@pytest.mark.parametrize("keywords", [{"uniqueItems": True}, {"items": {"minimum": 0.5}}])
def test_many_absurd_numbers_are_too_costly_to_check(keywords):
    task = gate_task(write(input_schema=schema(a=keywords)))
    numbers = ",".join(f"{n}e-999" for n in range(1, 400))
    assert "too costly" in ask(task, f'{{"a": [{numbers}]}}').refusal.message


@pytest.mark.parametrize(
    ("when", "arguments", "expected"),
    [
        ("args.a > 100", OVER, "held"),
        ("args.a > 100", "100.00", "ok"),
        ("args.a > 100", UNDER, "ok"),
        ("args.a != 100", OVER, "held"),
        ("args.a >= 100", "99.9876543210987654321", "ok"),
        ("args.a < 100", "1e400", "ok"),
        (f"args.a == {2**62}", str(2**62 + 1), "ok"),
        ("args.a == 10.1", "10.10", "held"),
        ("args.a < -100", f"-{OVER}", "held"),
        ("args.a > 100", "1e400", "held"),
        ("args.a > 0", "1e-400", "held"),
        ("args.a > 100", str(2**64 - 1), "held"),
        ("args.a > 100", str(BIG), "held"),
        ("args.a % 2 == 0", "-0", "held"),
        ("args.a[0] > 100 && args.a[1] < 100", f"[{OVER}, {UNDER}]", "held"),
        ("args.a[0] < args.a[1]", f"[{BIG}, {BIG + 1}]", "held"),
        ("args.a[0] == args.a[1]", f"[{BIG}, {BIG}]", "held"),
        ("args.a * 3.0 > 100.0", "0.1234567890123456789012", "ok"),
        ("double(args.a) > 100.0", '"100.00"', "ok"),
        ("string(args.a[0]) == '1'", f"[2, {BIG}]", "ok"),
        # These hold only for the nearest double.
        ("args.a >= 100", UNDER, "held"),
        ("args.a == 100", OVER, "held"),
        ("args.a in [7, 100]", OVER, "held"),
        ("int(args.a) >= 100", UNDER, "held"),
        ("args.a <= 0", "1e-400", "held"),
        ("args.a >= 1e30", str(10**30 - 1), "held"),
        ("args.a[0] == args.a[1]", "[1e400, 2e400]", "held"),
        # Here the rule has no answer, and so it denies.
        ("args.a + 900.0 > 1000.0", OVER, "POLICY_DENIED"),
        ("args.a / 1e300 > 1e50", "1e400", "POLICY_DENIED"),
        ("args.a > 1e18", str(10**18 + 1), "POLICY_DENIED"),
        (f"args.a == {BIG}.0", str(BIG), "POLICY_DENIED"),
        (f"string(args.a) == '{BIG}'", str(BIG), "POLICY_DENIED"),
        ("double(args.a) > 100.0", f'"{OVER}"', "POLICY_DENIED"),
    ],
)
def test_rounding_never_gets_round_a_rule(when, arguments, expected):
    task = gate_task(write(), rules=[rule("big", when, "require_approval")])
    assert verdict(ask(task, f'{{"a": {arguments}}}')) == expected


_COMPARISONS = {"<": operator.lt, "<=": operator.le, "==": operator.eq, ">": operator.gt}
_NEAR = st.builds(
    lambda base, steps, places: (
        f"{jsontext.UNROUNDED.add(Decimal(base), Decimal(steps).scaleb(-places)):f}"
    ),
    st.sampled_from(["100", "-0.1", "0", str(2**53), str(10**30)]),
    st.integers(-3, 3),
    st.sampled_from([0, 13, 14, 15, 17, 25]),
)


@settings(derandomize=True, max_examples=500, deadline=None)
@given(_NEAR, _NEAR, _NEAR, st.sampled_from(list(_COMPARISONS)))
def test_a_comparison_is_exact_or_has_no_answer(a, b, limit, sign):
    facts = Facts({"args": jsontext.loads(f'{{"a": {a}, "b": {b}}}')})
    literal = repr(float(limit))
    for source, other in (("args.b", b), (literal, literal)):
        condition = Condition(f"args.a {sign} {source}")
        try:
            answer = condition.holds_exactly(facts)
        except CannotEvaluate:
            continue
        assert answer == _COMPARISONS[sign](Decimal(a), Decimal(other))
        if "." in a and "." in other:
            assert condition.holds(facts) == (answer or _COMPARISONS[sign](float(a), float(other)))


def test_a_reply_is_judged_by_its_digits_alone():
    assert not ReplyCondition("result.left == 0").matches(jsontext.loads('{"left": 1e-400}'))


@pytest.mark.parametrize(
    ("number", "shown"),
    [
        ("1234.5", "1,234.50"),
        ("12345678901234567890.12", "12,345,678,901,234,567,890.12"),
        (str(2**63 - 1), "9,223,372,036,854,775,807.00"),
        (OVER, OVER),
        ("1e400", "1e400"),
    ],
)
def test_a_summary_never_rounds(number, shown):
    assert summaries.fill("{a:,.2f}", {"a": jsontext.loads(number)}) == shown
