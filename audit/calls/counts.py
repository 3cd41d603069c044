"""Count calls by the rule that matched them, and by who decided them."""

from collections import Counter
from datetime import datetime
from typing import NamedTuple

from django.db import connection

from audit.calls.index import TABLE
from audit.models.queries import LATEST
from audit.stats.periods import DIMENSIONS, Period

_BY_RULE = f"""
    SELECT unnest(rules), count(*) FROM {TABLE} WHERE NOT rules = '{{}}' AND time >= %s GROUP BY 1
"""
# A batch is one decision. The entries lie scattered, so they are read once for both answers.
_DECISIONS = """
    count(*) FILTER (WHERE batch IS NULL AND NOT is_granted)
    + count(DISTINCT (batch, reviewer)) FILTER (WHERE batch IS NOT NULL)
"""
_REVIEWS = f"""
    WITH decided AS MATERIALIZED (
        SELECT reviewer COLLATE "C", tool COLLATE "C", batch, is_granted, held_s, decided_at,
            reviewer = ANY(approvers) AS approved, reviewer = rejected_by AS rejected
        FROM {TABLE}, unnest(approvers || nullif(rejected_by, '')) AS reviewer
        WHERE decided_at >= %(since)s AND decided_at < %(until)s AND NOT is_batch AND {{only}}
        AND reviewer IS NOT NULL
    ), by_reviewer AS (
        SELECT count(*) AS calls, reviewer, json_build_array(
            reviewer,
            {_DECISIONS},
            count(*) FILTER (WHERE approved AND NOT is_granted),
            count(*) FILTER (WHERE is_granted),
            count(*) FILTER (WHERE rejected),
            percentile_disc(0.5) WITHIN GROUP (ORDER BY held_s) FILTER (WHERE NOT is_granted),
            array_agg(DISTINCT tool) FILTER (WHERE approved)
        ) AS load FROM decided GROUP BY reviewer
    ), by_step AS (
        SELECT date_bin(make_interval(secs => %(step_s)s), decided_at, %(since)s) AS start,
            {_DECISIONS} AS decisions
        FROM decided WHERE %(step_s)s > 0 GROUP BY 1
    )
    SELECT (SELECT json_agg(load ORDER BY calls DESC, reviewer) FROM by_reviewer),
        (SELECT json_object_agg(start, decisions) FROM by_step)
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


def reviews(period: Period, step_s: int = 0) -> tuple[list[ReviewerLoad], dict[datetime, int]]:
    """Return each reviewer's load, and if asked, the number of decisions in each step."""
    only = " AND ".join(f"{name} = %({name})s" for name in DIMENSIONS if name in period.only)
    given = {"since": period.since, "until": period.until or LATEST, "step_s": step_s}
    with connection.cursor() as cursor:
        cursor.execute(_REVIEWS.format(only=only or "true"), {**period.only, **given})
        loads, steps = cursor.fetchone()
    by_step = {datetime.fromisoformat(start): n for start, n in (steps or {}).items()}
    return [ReviewerLoad(*load) for load in loads or ()], by_step
