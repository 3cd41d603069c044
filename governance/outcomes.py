"""Sort the calls that have ended into a few kinds, so that a refusal is not taken for a failure."""

from typing import NamedTuple

from audit.stats.measures import INVALID, OK
from audit.stats.periods import Counts
from orchestrator.codes import Code
from plumbing.web.charts import Series

_FAILURES = (
    *(Code.TOOL_ERROR, Code.INVALID_RESULT, Code.OUTCOME_UNKNOWN, Code.TIMEOUT),
    *(Code.UNAVAILABLE, Code.UPSTREAM_AUTH, Code.RATE_LIMITED),
)


class OutcomeKind(NamedTuple):
    series: Series
    # The search that finds such calls.
    search: str


def _kind(label: str, mood: str, filters: str) -> OutcomeKind:
    return OutcomeKind(Series(label, mood), f"{filters} by:ending")


SUCCEEDED = _kind("Succeeded", "good", "outcome:succeeded")
REFUSED = _kind("Refused by the policy", "warning", f"outcome:refused -code:{','.join(INVALID)}")
INVALID_CALLS = _kind("Invalid", "other", f"code:{','.join(INVALID)}")
FAILED = _kind("Failed", "bad", "outcome:failed,unknown")
NOT_APPROVED = _kind("Rejected or expired", "none", "outcome:rejected,expired")


def by_kind(outcomes: Counts, decisions: Counts) -> dict[OutcomeKind, int]:
    """Count the calls that ran or that the gate refused."""
    # The gate has a rate limit too, and its refusals are not an upstream's failures.
    failed = max(0, outcomes.number(_FAILURES) - decisions.number(_FAILURES))
    succeeded, invalid = outcomes.number([OK]), outcomes.number(INVALID)
    refused = outcomes.number() - succeeded - invalid - failed
    return {SUCCEEDED: succeeded, REFUSED: refused, INVALID_CALLS: invalid, FAILED: failed}
