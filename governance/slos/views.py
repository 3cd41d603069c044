"""Serve the SLO dashboard."""

import math
from typing import Any

from django.http import HttpRequest, HttpResponse

from audit.permissions import READ_SLOS
from audit.stats.measures import Measure
from audit.stats.periods import DIMENSIONS, Counts, Period
from governance.dashboards import MOODS, Dashboard, LogLinks, start_of
from governance.outcomes import FAILED, SUCCEEDED, by_kind
from governance.slos.definitions import (
    BUDGETS,
    LATENCY,
    RATES,
    SUCCESS,
    Slo,
    SloCalculator,
    SloReading,
    published_slos,
)
from plumbing.web import charts
from plumbing.web.charts import Point
from plumbing.web.number_formats import money, percent, seconds, whole
from plumbing.web.pages import page, render_page
from plumbing.web.time_zones import in_readers_zone

MAX_ROWS = 50
_WORST_FIRST = ["alert", "missed", "ok", "no_data"]


def _page_context(request: HttpRequest, calculator: SloCalculator) -> dict[str, Any]:
    dashboard = Dashboard.of(request)
    by = request.GET.get("by", "")
    by = by if by in DIMENSIONS else DIMENSIONS[0]
    latencies = sorted(calculator.latencies(dashboard.period), key=_urgency)
    measured = [reading for reading in latencies if reading.sample]
    return {
        "dashboard": dashboard,
        "cards": [
            *(_rate_card(dashboard, calculator, slo) for slo in RATES),
            _latency_card(
                dashboard, next(iter(measured), SloReading(LATENCY, dashboard.period, 0))
            ),
        ],
        "misses": _misses(dashboard),
        "latencies": [reading_row(reading, dashboard.links) for reading in measured[:MAX_ROWS]],
        "idle_tools": len(latencies) - len(measured),
        "by": by,
        "dimensions": DIMENSIONS,
        "breakdown": _breakdown(dashboard, calculator, by),
    }


def reading_row(reading: SloReading, links: LogLinks) -> dict[str, Any]:
    slo, period = reading.slo, reading.period
    show = percent if slo.rate else seconds
    value = show(math.inf if reading.timed_out else reading.value)
    return {
        "reading": reading,
        "mood": MOODS[reading.state],
        "value": links.figure(
            value, period, slo.missed if reading.misses and slo.rate else slo.counted
        ),
        "target": show(reading.target),
        "sample": links.figure(whole(reading.sample), period, slo.counted),
    }


def _urgency(reading: SloReading) -> tuple[int, float]:
    return _WORST_FIRST.index(reading.state), -(reading.value or 0) / (reading.target or 1)


def _rate_card(dashboard: Dashboard, calculator: SloCalculator, slo: Slo) -> dict[str, Any]:
    window = Period.last(slo.window).narrowed(**dashboard.period.only)
    now, watched = (
        calculator.rate(slo, p, p.counts(slo.measure)) for p in (dashboard.period, window)
    )
    points = []
    for period, counts in dashboard.steps(slo.measure):
        then = calculator.rate(slo, period, counts)
        link = dashboard.links.to(period, slo.missed if then.misses else slo.counted)
        points.append(Point(start_of(period), then.value, link, MOODS[then.state]))
    chart = charts.line(points, percent, target=now.target, anchor=int(slo.higher_is_better))
    return reading_row(now, dashboard.links) | {
        "chart": chart.marked(dashboard.publications),
        "watched": slo.window != dashboard.range.span and reading_row(watched, dashboard.links),
    }


def _misses(dashboard: Dashboard) -> dict[str, Any]:
    """Split what counts against the success SLO into what was meant to happen, and the rest."""
    period = dashboard.period
    ended = by_kind(period.counts(Measure.OUTCOME), period.counts(Measure.DECISION))
    succeeded = ended.pop(SUCCEEDED)
    ran = succeeded + ended[FAILED]
    return {
        "kinds": [
            (kind.series.label.lower(), dashboard.links.figure(whole(number), period, kind.search))
            for kind, number in ended.items()
        ],
        "of_those_sent": percent(succeeded / ran) if ran else "",
    }


def _latency_card(dashboard: Dashboard, worst: SloReading) -> dict[str, Any]:
    """Chart the tool that stands worst, since one percentile over all tools would hide it."""
    dashboard = Dashboard(
        dashboard.range_name, dashboard.period.narrowed(**worst.period.only), dashboard.links
    )
    steps = dashboard.steps(LATENCY.measure)
    points = dashboard.points(steps, lambda counts: counts.percentile(95), LATENCY.counted)
    target = worst.target if worst.sample else None
    finite = [point.value for point in points if point.value and point.value != math.inf]
    ceiling = max([*finite, 2 * (target or 0)] if len(finite) < len(points) else [0]) or 1
    for place, point in enumerate(points):
        if point.value == math.inf:
            points[place] = point._replace(value=ceiling, mood="bad")
        elif point.value and target:
            points[place] = point._replace(mood="warning" if point.value > target else "good")
    return reading_row(worst, dashboard.links) | {
        "chart": charts.line(points, seconds, target=target).marked(dashboard.publications)
    }


def _breakdown(dashboard: Dashboard, calculator: SloCalculator, by: str) -> list[dict[str, Any]]:
    slos = [slo for slo in (*RATES, LATENCY) if (slo, by) != (BUDGETS, "tool")]
    counts = {slo.name: dashboard.period.counts_by(slo.measure, by) for slo in slos}
    outcomes, links = counts[SUCCESS.name], dashboard.links
    names = {name for each in counts.values() for name in each}
    rows = []
    for name in sorted(names, key=lambda name: (-outcomes[name].number(), name))[:MAX_ROWS]:
        period = dashboard.period.narrowed(**{by: name})
        of = {slo.name: counts.get(slo.name, {}).get(name, Counts()) for slo in (*RATES, LATENCY)}
        p95 = seconds(of[LATENCY.name].percentile(95))
        rows.append(
            {
                "name": name,
                "filter": {by: name},
                "calls": links.figure(whole(outcomes[name].number()), period, SUCCESS.counted),
                "rates": [
                    reading_row(calculator.rate(slo, period, of[slo.name]), links)
                    for slo in slos
                    if slo.rate
                ],
                "p95": links.figure(p95, period, LATENCY.counted),
                "cost": links.figure(money(outcomes[name].total), period, LATENCY.counted),
            }
        )
    return rows


@page(READ_SLOS)
@in_readers_zone
def slos(request: HttpRequest) -> HttpResponse:
    return render_page(
        request, "governance/slos.html", title="SLOs", **_page_context(request, published_slos())
    )
