"""Count calls by the rule that matched them, and by who decided them."""

from collections import Counter
from datetime import datetime
from typing import Any, NamedTuple

from django.db import connection

from audit.calls.index import TABLE
from audit.models.queries import LATEST
from audit.stats.periods import DIMENSIONS, Period

_BY_RULE = f"""
    SELECT unnest(rules), count(*) FROM {TABLE} WHERE NOT rules = '{{}}' AND time >= %s GROUP BY 1
"""
_DECIDED = f"""
    FROM {TABLE}, unnest(approvers || nullif(rejected_by, '')) AS reviewer
    WHERE decided_at >= %(since)s AND decided_at < %(until)s AND NOT is_batch AND {{only}}
    AND reviewer IS NOT NULL
"""
_BY_REVIEWER = f"""
    SELECT reviewer,
        count(DISTINCT coalesce(batch, call)) FILTER (WHERE NOT is_granted),
        count(*) FILTER (WHERE reviewer = ANY(approvers) AND NOT is_granted),
        count(*) FILTER (WHERE is_granted),
        count(*) FILTER (WHERE reviewer = rejected_by),
        percentile_disc(0.5) WITHIN GROUP (ORDER BY held_s) FILTER (WHERE NOT is_granted),
        array_agg(DISTINCT tool) FILTER (WHERE reviewer = ANY(approvers))
    {_DECIDED} GROUP BY reviewer ORDER BY count(*) DESC, reviewer
"""
_BY_STEP = f"""
    SELECT date_bin(make_interval(secs => %(step_s)s), decided_at, %(since)s),
        count(DISTINCT (coalesce(batch, call), reviewer))
    {_DECIDED} AND NOT is_granted GROUP BY 1
"""


class ReviewerLoad(NamedTuple):
    name: str
    # A batch is one decision, and a call that a grant let through is none.
    decisions: int
    approved: int
    granted: int
    rejected: int
    median_wait_s: float | None
    tools_approved: list[str] | None


def by_rule(since: datetime) -> Counter[str]:
    with connection.cursor() as cursor:
        cursor.execute(_BY_RULE, [since])
        return Counter(dict(cursor.fetchall()))


def by_reviewer(period: Period) -> list[ReviewerLoad]:
    return [ReviewerLoad(*row) for row in _ask(_BY_REVIEWER, period)]


def decisions_by_step(period: Period, step_s: int) -> dict[datetime, int]:
    return dict(_ask(_BY_STEP, period, step_s=step_s))


def _ask(statement: str, period: Period, **more: int) -> list[Any]:
    only = " AND ".join(f"{name} = %({name})s" for name in DIMENSIONS if name in period.only)
    times = {"since": period.since, "until": period.until or LATEST}
    with connection.cursor() as cursor:
        cursor.execute(statement.format(only=only or "true"), {**period.only, **times, **more})
        return list(cursor.fetchall())
