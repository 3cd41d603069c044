"""The service level objectives, counted from the calls that were made in each window."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal

from django.db.models import Count, Q, QuerySet
from django.utils import timezone

from orchestrator.codes import Code
from orchestrator.models import Call, Kind, State
from plumbing.ids import first_id_at
from plumbing.sql import fetch
from registry.published import policy_in_force

Standing = Literal["ok", "missed", "alert", "no_data"]
HOUR, DAY = timedelta(hours=1), timedelta(days=1)

_LATENCIES = f"""
    SELECT tool, count(*), max(timeout_s), percentile_disc(0.95) WITHIN GROUP (
        ORDER BY CASE WHEN timed_out THEN 'infinity'
        ELSE extract(epoch FROM ended_at - started_at)::float END
    )
    FROM {Call._meta.db_table}
    WHERE id >= %s AND started_at IS NOT NULL AND state IN ('succeeded', 'failed', 'unknown')
    GROUP BY tool
"""


@dataclass(frozen=True)
class Reading:
    name: str
    title: str
    window: timedelta
    value: float | None
    target: float
    state: Standing
    sample: int
    tool: str | None = None
    # The share of the misses that the target allows which is still unspent.
    error_budget_left: float | None = None


@dataclass(frozen=True)
class _Rate:
    """`target` and `alert` bound the share of misses. `of_misses` reports that share itself."""

    name: str
    title: str
    window: timedelta
    counted: Q
    missed: Q
    target: float
    alert: float
    unit: str = "id"
    of_misses: bool = False


_RATES = [
    _Rate(
        "success_rate",
        "Calls that were valid, permitted and ran successfully",
        HOUR,
        # What a person or the agent stopped is neither a success nor a failure.
        counted=Q(state__in=[State.SUCCEEDED, State.FAILED, State.UNKNOWN, State.REFUSED]),
        missed=~Q(state=State.SUCCEEDED),
        target=0.03,
        alert=0.07,
    ),
    _Rate(
        "validation_pass_rate",
        "Calls that passed validation",
        DAY,
        counted=Q(),
        missed=Q(code__in=[Code.INVALID_ARGUMENTS, Code.UNKNOWN_TOOL]),
        target=0.02,
        alert=0.05,
    ),
    _Rate(
        "budget_exhaustion_rate",
        "Tasks that exhausted their budget",
        DAY,
        counted=Q(),
        missed=Q(code=Code.BUDGET_EXHAUSTED),
        target=0.03,
        alert=0.08,
        unit="task",
        of_misses=True,
    ),
]


def readings() -> list[Reading]:
    now = timezone.now()
    return [*(_read_rate(rate, now) for rate in _RATES), *_read_latencies(now)]


def _made_since(since: datetime) -> QuerySet[Call]:
    return Call.objects.filter(id__gte=first_id_at(since), kind=Kind.PLAIN)


def _read_rate(rate: _Rate, now: datetime) -> Reading:
    distinct = rate.unit != "id"
    counts = (
        _made_since(now - rate.window)
        .filter(rate.counted)
        .aggregate(
            sample=Count(rate.unit, distinct=distinct),
            misses=Count(rate.unit, filter=rate.missed, distinct=distinct),
        )
    )
    sample, misses = counts["sample"], counts["misses"]
    target = rate.target if rate.of_misses else round(1 - rate.target, 6)
    if not sample:
        return Reading(rate.name, rate.title, rate.window, None, target, "no_data", 0)
    share = misses / sample
    return Reading(
        rate.name,
        rate.title,
        rate.window,
        value=share if rate.of_misses else (sample - misses) / sample,
        target=target,
        state=_standing(share, rate.target, rate.alert),
        sample=sample,
        error_budget_left=max(0, 1 - share / rate.target),
    )


def _read_latencies(now: datetime) -> Iterator[Reading]:
    measured = {tool: rest for tool, *rest in fetch(_LATENCIES, [first_id_at(now - HOUR)])}
    for tool in policy_in_force().tools.values():
        sample, timeout_s, p95 = measured.get(tool.name, [0, None, None])
        yield Reading(
            "latency_p95",
            "Execution p95",
            HOUR,
            # JSON has no infinity, so a timeout is given as the time that it was allowed.
            value=timeout_s if p95 == float("inf") else p95,
            target=tool.sla_s,
            state=_standing(p95, tool.sla_s, 2 * tool.sla_s) if p95 is not None else "no_data",
            sample=sample,
            tool=tool.name,
        )


def _standing(value: float, target: float, alert: float) -> Standing:
    if value > alert:
        return "alert"
    return "missed" if value > target else "ok"
