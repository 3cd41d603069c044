"""A rule's condition is checked when it is written, and one that has no answer is never false."""

import pytest

from registry.policy.conditions import AnyOf, BadCondition, Condition, Facts, check_condition


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("args.amount >", "Line 1, column 14"),
        ("user.rol == 'x'", "A condition can read args, tool.name"),
        ("tool.name", "must come out as true or false"),
    ],
)
def test_a_bad_condition_is_refused_with_its_cause(source, cause):
    with pytest.raises(BadCondition, match=cause):
        check_condition(source)


@pytest.mark.parametrize(
    ("last", "all_false"),
    [("args.n > 9 // a comment", True), ("args.n == 1", False), ("args.absent > 1", False)],
)
def test_joining_many_conditions_hides_neither_a_match_nor_an_error(last, all_false):
    conditions = [*[Condition("args.n > 5")] * 30, Condition(last)]
    assert AnyOf(conditions).is_false(Facts({"args": {"n": 1}})) is all_false
