"""Hold a search for calls, once it has been read."""

from dataclasses import dataclass, field, replace
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

from audit.calls import terms

# Governance staff may open the calls that one of these matched.
POLICY_FILTERS = ("rule", "limit")
ANY_RULE = "({})".format(
    " | ".join(terms.quoted(terms.filter_term(key, "")) + ":*" for key in POLICY_FILTERS)
)


class Comparison(NamedTuple):
    key: str
    operator: str
    number: Decimal
    is_negated: bool


@dataclass
class Query:
    """A call must meet every part of a query."""

    # These are in the language of `tsquery`.
    conditions: list[str] = field(default_factory=list)
    comparisons: list[Comparison] = field(default_factory=list)
    since: datetime | None = None
    until: datetime | None = None
    # The column that `since` and `until` are about.
    clock: str = "time"
    # How each condition was understood, for the person to check.
    readings: list[str] = field(default_factory=list)
    hint: str = ""
    names_a_rule: bool = False
    # It has words or arguments, which may lie in the part of a large call that is not indexed.
    reads_content: bool = False

    def among_matches(self) -> "Query":
        """Return the query for only the calls that a rule or a limit matched."""
        if self.names_a_rule:
            return self
        conditions, readings = [ANY_RULE, *self.conditions], ["any rule or limit", *self.readings]
        return replace(self, conditions=conditions, readings=readings, names_a_rule=True)

    def narrow(self, since: datetime | None, until: datetime | None) -> None:
        self.since = max(filter(None, (self.since, since)), default=None)
        self.until = min(filter(None, (self.until, until)), default=None)
