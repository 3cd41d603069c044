"""A limit reads as one plain sentence."""

import pytest

from registry.policy.faults import parse
from registry.policy.limit_sentences import describe_limit
from registry.policy.spec import LimitSpec
from tests.support.policies import limit


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (limit("l", 1), "At most 1 call to any tool, in any hour"),
        (
            limit("l", 2000, 5400, tools=["a", "b.*"], per="user.id"),
            "At most 2,000 calls to a, b.* for each user, in any 90 minutes",
        ),
        (
            limit("l", 300, 30 * 86_400, tools=["pay"], sum="args.amount", per="target.customer"),
            "The sum of amount in calls to pay may be at most 300 in any 30 days, "
            "counted separately for each value of the target's customer",
        ),
        (
            limit("l", "0.50", sum="target.total", per='args["to whom"]'),
            "The sum of the target's total in calls to any tool may be at most 0.50 in any hour, "
            'counted separately for each value of "to whom"',
        ),
        (
            limit("l", 5, sum="size(args.to)", per="[user.id, args.to]"),
            "The sum of `size(args.to)` in calls to any tool may be at most 5 in any hour, "
            "counted separately for each value of `[user.id, args.to]`",
        ),
    ],
)
def test_a_limit_is_put_into_words(given, words):
    assert describe_limit(parse(LimitSpec, given)) == words
