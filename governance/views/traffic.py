"""Serve the traffic dashboard: what is refused, what is slow, what it costs and who waits."""

import math
from collections import Counter
from typing import Any

from django.http import HttpRequest, HttpResponse

from audit.permissions import READ_SLOS
from audit.stats import tallies
from audit.stats.measures import RAN, TIMED_OUT, Measure
from audit.stats.periods import Counts, Period
from governance.dashboards import Dashboard, EventLinks
from governance.slos.definitions import SUCCESS
from plumbing.web import charts
from plumbing.web.charts import Point
from plumbing.web.number_formats import money, percent, seconds, whole
from plumbing.web.pages import page, render_page

_RAN = {"kind": ",".join(RAN)}
_DECIDED = {"kind": "call.approved,call.rejected"}
_DENIED = "PERMISSION_DENIED"
_MAX_FIELDS, _MAX_TOOLS = 12, 9
_BARS_PER_DECADE = 6


@page(READ_SLOS)
def traffic(request: HttpRequest) -> HttpResponse:
    tallies.catch_up()
    dashboard = Dashboard.of(request)
    period, links = dashboard.period, dashboard.links
    outcomes, steps = period.counts(Measure.OUTCOME), dashboard.steps(Measure.OUTCOME)
    overhead, denied = period.counts(Measure.OVERHEAD), {"kind": "call.refused", "code": _DENIED}
    review, wait = review_figures(period, links)

    def over_time(value: Any, show: Any, filters: dict[str, str]) -> dict[str, Any]:
        return {
            "figure": links.figure(
                show(value(outcomes)) if outcomes else "no data", period, filters
            ),
            "chart": charts.bars(dashboard.points(steps, value, filters), show),
        }

    def p95_over_time(measure: Measure, filters: dict[str, str]) -> charts.Chart:
        points = dashboard.points(
            dashboard.steps(measure), lambda counts: counts.percentile(95), filters
        )
        return charts.line(points, seconds)

    trends = {
        "Calls": over_time(Counts.number, whole, dict(SUCCESS.counted)),
        "Permission denials": over_time(lambda counts: counts.number([_DENIED]), whole, denied),
        "Cost": over_time(lambda counts: float(counts.total), money, _RAN),
        "The gateway's own overhead, p95": {
            "figure": links.figure(seconds(overhead.percentile(95)), period, _RAN),
            "aside": {"median": links.figure(seconds(overhead.percentile(50)), period, _RAN)},
            "chart": p95_over_time(Measure.OVERHEAD, _RAN),
        },
        "Wait for a decision, p95": {
            "figure": wait["p95"],
            "aside": {"median": wait["median"], "expired": review["expired"]},
            "chart": p95_over_time(Measure.WAIT, _DECIDED),
        },
    }
    return render_page(
        request,
        "governance/traffic.html",
        title="Traffic",
        dashboard=dashboard,
        trends=trends,
        fields=_invalid_fields(dashboard),
        distributions=_distributions(dashboard),
    )


def review_figures(period: Period, links: EventLinks) -> tuple[dict[str, str], dict[str, str]]:
    """Return how held calls ended, and how long those that were decided had waited."""
    reviews, waits = period.counts(Measure.REVIEW), period.counts(Measure.WAIT)
    shares = {
        outcome: links.figure(
            percent(reviews.share([outcome])), period, {"kind": f"call.{outcome}"}
        )
        for outcome in ("approved", "rejected", "expired")
    }
    held = links.figure(whole(reviews.number()), period, {"kind": "call.held"})
    return {"held": held, **shares}, {
        name: links.figure(seconds(waits.percentile(rank)), period, _DECIDED)
        for name, rank in (("median", 50), ("p95", 95))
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
