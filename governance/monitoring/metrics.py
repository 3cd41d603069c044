"""Collect Prometheus metrics from the database, so that every process gives the same ones.

Each label is a name from the policy or from a fixed list, never a model's or a user's text.
"""

import math
from collections.abc import Iterator

from django.db.models import Count
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector

from audit.forwarding import cursors
from audit.sealing import log_checks, sealer
from audit.stats.measures import Measure
from audit.stats.periods import Counts, Period
from governance.models import Alert
from governance.slos.definitions import published_slos
from orchestrator.models import NOT_FINAL, Call, Kind
from orchestrator.worker import heartbeats

_EVER = Period(None)
_SECONDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, math.inf)
_WAITS = (10, 30, 60, 300, 900, 1800, 3500, 15_000, 85_000, math.inf)
# Each counter's measure, what it is counted by, the name of its own label, and its help.
_COUNTERS = {
    "decisions": (Measure.DECISION, "tool", "decision", "The gate's decisions at admission."),
    "calls": (Measure.OUTCOME, "tool", "outcome", "Calls that ran or were refused."),
    "agent_calls": (Measure.OUTCOME, "agent", "outcome", "The same calls, by agent."),
    "reviews": (Measure.REVIEW, "tool", "outcome", "Held calls that were decided or expired."),
    "tasks": (Measure.TASK, "task_type", "event", "Tasks opened, and out of budget."),
}


class Metrics(Collector):
    def collect(self) -> Iterator[Metric]:
        yield from _slos()
        for name, (measure, dimension, label_name, about) in _COUNTERS.items():
            family = CounterMetricFamily(
                f"callwarden_{name}", about, labels=[dimension, label_name]
            )
            for value, counts in _EVER.counts_by(measure, dimension).items():
                for label, each in counts.items():
                    family.add_metric([value, label], each.number)
            yield family
        cost = CounterMetricFamily("callwarden_cost", "What calls have cost.", labels=["tool"])
        for tool, counts in _EVER.counts_by(Measure.OUTCOME, "tool").items():
            cost.add_metric([tool], float(counts.total))
        yield cost
        yield from _durations()
        yield from _present()


def _slos() -> Iterator[Metric]:
    readings = published_slos().readings()
    for name, about in {"value": "Absent without data.", "target": "As staff set it."}.items():
        family = GaugeMetricFamily(f"callwarden_slo_{name}", about, labels=["name", "tool"])
        for reading in readings:
            if (value := getattr(reading, name)) is not None:
                family.add_metric([reading.name, reading.tool or ""], value)
        yield family


def _durations() -> Iterator[Metric]:
    run = HistogramMetricFamily("callwarden_run_seconds", "Execution time.", labels=["tool"])
    for tool, counts in _EVER.counts_by(Measure.RUN, "tool").items():
        run.add_metric([tool], _buckets(counts, _SECONDS), float(counts.total))
    yield run
    for name, measure, bounds, about in (
        ("overhead", Measure.OVERHEAD, _SECONDS, "The gateway's own share of a call."),
        ("approval_wait", Measure.WAIT, _WAITS, "The wait for a decision."),
    ):
        counts = _EVER.counts(measure)
        yield HistogramMetricFamily(
            f"callwarden_{name}_seconds", about, _buckets(counts, bounds), float(counts.total)
        )


def _buckets(counts: Counts, bounds: tuple[float, ...]) -> list[tuple[str, float]]:
    return [
        (
            "+Inf" if bound == math.inf else str(bound),
            sum(each.number for label, each in counts.items() if float(label) <= bound),
        )
        for bound in bounds
    ]


def _present() -> Iterator[Metric]:
    states, head = NOT_FINAL, sealer.latest_head().number
    calls = Call.objects.filter(state__in=states, kind=Kind.PLAIN).order_by().values_list("state")
    firing = Alert.objects.filter(resolved_at=None).values_list("severity")
    yield _gauge(
        "calls_unsettled", "state", dict.fromkeys(states, 0) | dict(calls.annotate(Count("id")))
    )
    yield _gauge(
        "alerts_firing",
        "severity",
        dict.fromkeys(("P1", "P2", "P3"), 0) | dict(firing.annotate(Count("id"))),
    )
    behind = {cursor.receiver: head - cursor.number for cursor in cursors.of_receivers()}
    yield _gauge("records_unforwarded", "receiver", behind)
    yield GaugeMetricFamily(
        "callwarden_seal_lag_seconds", "The age of the oldest unsealed event.", sealer.lag_s()
    )
    yield GaugeMetricFamily(
        "callwarden_log_verified",
        "1 while the log's last check stands.",
        log_checks.status().passes,
    )
    room = sum(heartbeats.ready().values_list("capacity", flat=True))
    yield GaugeMetricFamily("callwarden_worker_processes", "Calls that can run at once.", room)


def _gauge(name: str, label: str, values: dict[str, int]) -> Metric:
    about = f"{name.replace('_', ' ').capitalize()} now."
    family = GaugeMetricFamily(f"callwarden_{name}", about, labels=[label])
    for key, value in values.items():
        family.add_metric([str(key)], value)
    return family
