"""Serve the traffic dashboard: what is refused, what is slow, and what it costs."""

import math
from collections import Counter
from typing import Any

from django.http import HttpRequest, HttpResponse

from audit.permissions import READ_SLOS
from audit.stats import tallies
from audit.stats.measures import TIMED_OUT, Measure
from audit.stats.periods import Counts, Period
from governance.dashboards import Dashboard, Filters, start_of
from governance.outcomes import NOT_APPROVED, OutcomeKind, by_kind
from governance.slos.definitions import LATENCY
from plumbing.web import charts
from plumbing.web.charts import Point
from plumbing.web.number_formats import money, seconds, whole
from plumbing.web.pages import page, render_page
from plumbing.web.time_zones import in_readers_zone

_RAN = LATENCY.counted
_ENDED = "-outcome:cancelled by:ending"
_DENIED = "PERMISSION_DENIED"
_MAX_FIELDS, _MAX_TOOLS = 12, 9
_BARS_PER_DECADE = 6


@page(READ_SLOS)
@in_readers_zone
def traffic(request: HttpRequest) -> HttpResponse:
    tallies.catch_up()
    dashboard = Dashboard.of(request)
    period, links = dashboard.period, dashboard.links
    outcomes, steps = period.counts(Measure.OUTCOME), dashboard.steps(Measure.OUTCOME)
    overhead, denied = period.counts(Measure.OVERHEAD), f"code:{_DENIED} by:ending"

    def over_time(value: Any, show: Any, filters: Filters) -> dict[str, Any]:
        return {
            "figure": links.figure(
                show(value(outcomes)) if outcomes else "no data", period, filters
            ),
            "chart": charts.bars(dashboard.points(steps, value, filters), show),
        }

    trends = {
        "Calls": _calls_by_outcome(dashboard, steps),
        "Permission denials": over_time(lambda counts: counts.number([_DENIED]), whole, denied),
        "Cost": over_time(lambda counts: float(counts.total), money, _RAN),
        "The gateway's own overhead, p95": {
            "figure": links.figure(seconds(overhead.percentile(95)), period, _RAN),
            "aside": {"median": links.figure(seconds(overhead.percentile(50)), period, _RAN)},
            "chart": dashboard.p95_chart(Measure.OVERHEAD, _RAN),
        },
    }
    return render_page(
        request,
        "governance/traffic.html",
        title="Traffic",
        dashboard=dashboard,
        trends=dashboard.with_marks(trends),
        fields=_invalid_fields(dashboard),
        distributions=_distributions(dashboard),
    )


def _calls_by_outcome(dashboard: Dashboard, steps: list[tuple[Period, Counts]]) -> dict[str, Any]:
    decisions, reviews = map(dashboard.steps, (Measure.DECISION, Measure.REVIEW))
    links, points, totals = dashboard.links, [], Counter[OutcomeKind]()
    for (period, outcomes), (_, decided), (_, reviewed) in zip(
        steps, decisions, reviews, strict=False
    ):
        ended = by_kind(outcomes, decided) | {
            NOT_APPROVED: reviewed.number(["rejected", "expired"])
        }
        totals.update(ended)
        parts = list(ended.values())
        points.append(
            Point(start_of(period), sum(parts) or None, links.to(period, _ENDED), parts=parts)
        )
    return {
        "figure": links.figure(
            whole(totals.total()) if totals.total() else "no data", dashboard.period, _ENDED
        ),
        "aside": {
            kind.series.label.lower(): links.figure(whole(number), dashboard.period, kind.search)
            for kind, number in totals.items()
            if number
        },
        "chart": charts.bars(points, whole, series=[kind.series for kind in totals]),
    }


def _invalid_fields(dashboard: Dashboard) -> list[tuple[str, str, str]]:
    by_tool = dashboard.period.counts_by(Measure.INVALID_FIELD, "tool")
    failures = Counter(
        {(tool, field): s.number for tool, counts in by_tool.items() for field, s in counts.items()}
    )
    rows = []
    for (tool, field), number in failures.most_common(_MAX_FIELDS):
        filters = {"code": "INVALID_ARGUMENTS", "q": "" if field.endswith("…") else f'"{field}"'}
        period = dashboard.period.narrowed(tool=tool)
        rows.append(
            (tool, field.lstrip("$."), dashboard.links.figure(whole(number), period, filters))
        )
    return rows


def _distributions(dashboard: Dashboard) -> list[dict[str, Any]]:
    by_tool = dashboard.period.counts_by(Measure.RUN, "tool")
    busiest = sorted(by_tool, key=lambda tool: -by_tool[tool].number())[:_MAX_TOOLS]
    return [_distribution(dashboard, tool, by_tool[tool]) for tool in busiest]


def _distribution(dashboard: Dashboard, tool: str, counts: Counts) -> dict[str, Any]:
    period, bars = dashboard.period.narrowed(tool=tool), Counter[int]()
    for label, each in counts.items():
        if label != TIMED_OUT:
            bars[math.ceil(round(math.log10(float(label)) * _BARS_PER_DECADE, 6))] += each.number
    link = dashboard.links.to(period, _RAN)
    points = [
        Point(f"up to {seconds(10 ** (bar / _BARS_PER_DECADE))}", bars[bar], link)
        for bar in range(min(bars, default=0), max(bars, default=-1) + 1)
    ]
    if timeouts := counts.number([TIMED_OUT]):
        points.append(Point("timed out", timeouts, link, "bad"))
    return {
        "tool": tool,
        "chart": charts.bars(points, whole),
        "percentiles": {
            f"p{rank}": dashboard.links.figure(seconds(counts.percentile(rank)), period, _RAN)
            for rank in (50, 95, 99)
        },
    }
