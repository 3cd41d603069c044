"""A summary puts a call's arguments into a sentence, and never says less than the call does."""

import pytest

from registry.policy import summaries


@pytest.mark.parametrize(
    ("amount", "summary"),
    [
        (240, "Refund 240.00 on order 1042"),
        (0.004, "Refund 0.004 on order 1042"),
        (None, "Refund (none) on order 1042"),
    ],
)
def test_a_summary_never_rounds(amount, summary):
    arguments = {"order": 1042, "amount": amount}
    assert summaries.fill("Refund {amount:.2f} on order {order}", arguments) == summary
