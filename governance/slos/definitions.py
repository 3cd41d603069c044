"""Define the service level objectives, and calculate how each stands."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import timedelta
from fractions import Fraction
from typing import Literal

from audit.stats import tallies
from audit.stats.measures import INVALID, OK, TIMED_OUT, Measure
from audit.stats.periods import Counts, Period
from governance.dashboards import Filters
from governance.models import Objective
from registry.versions import policy_in_force

SloState = Literal["ok", "missed", "alert", "no_data"]
_HOUR, _DAY = timedelta(hours=1), timedelta(days=1)
_PERCENTILE = 95


@dataclass(frozen=True)
class Slo:
    name: str
    title: str
    window: timedelta
    severity: str
    measure: Measure
    # The explorer's filters for what it counts, and for what counts against it.
    counted: Filters
    missed: Filters = ""
    # For a rate: its misses and its sample.
    rate: Callable[[Counts], tuple[int, int]] | None = None
    # Its value is the share of successes, and not of misses.
    higher_is_better: bool = False

    @property
    def is_rate(self) -> bool:
        return self.rate is not None


SUCCESS = Slo(
    "success_rate",
    "Calls that were valid, permitted and ran successfully",
    _HOUR,
    "P2",
    Measure.OUTCOME,
    # What a person or the agent stopped is neither a success nor a failure.
    counted="outcome:succeeded,failed,unknown,refused by:ending",
    missed="outcome:failed,unknown,refused by:ending",
    rate=lambda counts: (counts.number() - counts.number([OK]), counts.number()),
    higher_is_better=True,
)
VALIDATION = Slo(
    "validation_pass_rate",
    "Calls that passed validation",
    _DAY,
    "P3",
    Measure.DECISION,
    counted="",
    missed=f"was:refused code:{','.join(INVALID)}",
    rate=lambda counts: (counts.number(INVALID), counts.number()),
    higher_is_better=True,
)
LATENCY = Slo(
    "latency_p95",
    "Execution p95",
    _HOUR,
    "P2",
    Measure.RUN,
    counted="outcome:succeeded,failed,unknown by:ending",
)
BUDGETS = Slo(
    "budget_exhaustion_rate",
    "Tasks that exhausted their budget",
    _DAY,
    "P3",
    Measure.TASK,
    counted={"kind": "task.opened,task.renewed"},
    missed={"kind": "task.exhausted"},
    # A task may have opened before the period in which it ran out.
    rate=lambda counts: (
        counts.number(["exhausted"]),
        max(counts.number(["exhausted"]), counts.number(["opened"])),
    ),
)
RATES = (SUCCESS, VALIDATION, BUDGETS)
SLOS = {slo.name: slo for slo in (*RATES, LATENCY)}


@dataclass(frozen=True)
class SloReading:
    slo: Slo
    period: Period
    target: float
    state: SloState = "no_data"
    value: float | None = None
    sample: int = 0
    misses: int = 0
    # The share of the misses that the target allows which is still unspent.
    error_budget_left: float | None = None
    timed_out: bool = False
    fires: bool = False

    @property
    def name(self) -> str:
        return self.slo.name

    @property
    def tool(self) -> str | None:
        return self.period.only.get("tool")


class SloCalculator:
    """Compare the log's counts with the targets. `slas` has each tool's `sla_s`."""

    def __init__(self, slas: Mapping[str, float]) -> None:
        self.slas = slas
        self.objectives = Objective.objects.in_bulk()
        tallies.catch_up()

    def readings(self, period: Period | None = None) -> list[SloReading]:
        """Return each SLO's reading over its own window, unless `period` gives one for all."""
        periods = {name: period or Period.last(slo.window) for name, slo in SLOS.items()}
        rates = [
            self.rate(slo, periods[slo.name], periods[slo.name].counts(slo.measure))
            for slo in RATES
        ]
        return [*rates, *self.latencies(periods[LATENCY.name])]

    def rate(self, slo: Slo, period: Period, counts: Counts) -> SloReading:
        assert slo.rate
        objective, (misses, sample) = self.objectives[slo.name], slo.rate(counts)
        target, alert_at = (Fraction(p) / 100 for p in (objective.target, objective.alert_at))
        if not sample:
            return SloReading(slo, period, float(target))
        share = Fraction(misses, sample)
        allowed, alarming = (1 - p if slo.higher_is_better else p for p in (target, alert_at))
        return SloReading(
            slo,
            period,
            float(target),
            _state(share, allowed, alarming),
            value=float(1 - share if slo.higher_is_better else share),
            sample=sample,
            misses=misses,
            error_budget_left=_left(share, allowed),
            fires=share > alarming and sample >= objective.min_sample,
        )

    def latencies(self, period: Period) -> list[SloReading]:
        by_tool = period.counts_by(Measure.RUN, "tool")
        return [
            self.latency(period.narrowed(tool=tool), by_tool[tool])
            for tool in self.slas
            if period.only.get("tool", tool) == tool
        ]

    def latency(self, period: Period, counts: Counts) -> SloReading:
        objective, sla_s = self.objectives[LATENCY.name], self.slas[period.only["tool"]]
        target, alert_at = (sla_s * float(p / 100) for p in (objective.target, objective.alert_at))
        if (p95 := counts.percentile(_PERCENTILE)) is None:
            return SloReading(LATENCY, period, target)
        sample, timeouts = counts.number(), counts.get(TIMED_OUT)
        misses = sum(each.number for mean, each in counts.buckets() if mean > target)
        return SloReading(
            LATENCY,
            period,
            target,
            _state(p95, target, alert_at),
            # JSON has no infinity, so a timeout is given as the time that it took.
            value=float(timeouts.total / timeouts.number) if timeouts and p95 == math.inf else p95,
            sample=sample,
            misses=misses,
            error_budget_left=_left(Fraction(misses, sample), Fraction(100 - _PERCENTILE, 100)),
            timed_out=p95 == math.inf,
            fires=p95 > alert_at and sample >= objective.min_sample,
        )


def _state(value: float | Fraction, target: float | Fraction, alert: float | Fraction) -> SloState:
    if value > alert:
        return "alert"
    return "missed" if value > target else "ok"


def _left(share: Fraction, allowed: Fraction) -> float:
    return max(0, float(1 - share / allowed)) if allowed else float(not share)


def published_slos() -> SloCalculator:
    """Return a calculator that uses the latency targets of the published tools."""
    return SloCalculator({tool.name: tool.sla_s for tool in policy_in_force().tools.values()})
