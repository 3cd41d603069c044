"""Define the starting points that fill in the form of a new rule or limit."""

from datetime import time

from registry.admin.sentence_pages import HOLD, StartingPoint
from registry.policy.rule_builder import Comparison, Hours
from registry.policy.rule_builder.comparisons import CHANGES
from registry.policy.rule_builder.fields import ARGUMENTS, OPERATION, ROLE, TARGET
from registry.policy.rule_builder.hours import DAYS
from registry.policy.spec import DAY_S

_NOT_A_READ = Comparison(OPERATION, (), CHANGES)

RULES = {
    "office-hours": StartingPoint(
        "Writes only in office hours",
        {
            "name": "office-hours",
            "tools": ["*"],
            "conditions": [_NOT_A_READ, Hours("outside", DAYS[:5], time(9), time(17), "")],
            "effect": "deny",
            "message": "Changes are made only in office hours.",
        },
    ),
    "own-domain": StartingPoint(
        "Mail only to our domain",
        {
            "name": "own-domain-only",
            "conditions": [Comparison(ARGUMENTS, (), "address outside")],
            "effect": "deny",
            "message": "Mail goes only to our own domain.",
        },
    ),
    "two-people": StartingPoint(
        "Two people above an amount",
        {
            "name": "two-people",
            "conditions": [Comparison(ARGUMENTS, (), ">")],
            "effect": HOLD,
            "decided_by": "people",
            "quorum": 2,
        },
    ),
    "only-reads": StartingPoint(
        "A role only reads",
        {
            "name": "only-reads",
            "tools": ["*"],
            "conditions": [Comparison(ROLE, (), "=="), _NOT_A_READ],
            "effect": "deny",
            "message": "This user may only read.",
        },
    ),
    "remainder": StartingPoint(
        "Not above the target's remainder",
        {
            "name": "not-above-the-remainder",
            "conditions": [Comparison(ARGUMENTS, (), ">", against=TARGET)],
            "effect": "deny",
            "message": "That is more than is left.",
        },
    ),
}
LIMITS = {
    "monthly-amount": StartingPoint(
        "An amount for each customer a month",
        {"name": "monthly-amount", "counts": ARGUMENTS, "totals": TARGET, "window_s": 30 * DAY_S},
    ),
    "calls-an-hour": StartingPoint("Calls an hour", {"name": "calls-an-hour", "window_s": 3600}),
}
