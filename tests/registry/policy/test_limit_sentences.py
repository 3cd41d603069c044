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
            "Over calls to pay, amount adds up to at most 300 for each customer of the target, "
            "in any 30 days",
        ),
        (
            limit("l", "0.50", sum="target.total", per='args["to whom"]'),
            "Over calls to any tool, the target's total adds up to at most 0.50 for each value of "
            '"to whom", in any hour',
        ),
        (
            limit("l", 5, sum="size(args.to)", per="[user.id, args.to]"),
            "Over calls to any tool, `size(args.to)` adds up to at most 5 for each value of "
            "`[user.id, args.to]`, in any hour",
        ),
    ],
)
def test_a_limit_is_put_into_words(given, words):
    assert describe_limit(parse(LimitSpec, given)) == words
