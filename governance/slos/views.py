"""The SLOs' dashboard. Its view is the orchestrator's, which knows each tool's SLA."""

import math
from typing import Any

from django.http import HttpRequest, HttpResponse

from audit.permissions import READ_SLOS
from audit.stats.periods import DIMENSIONS, Counts, Scope
from governance.dashboards import MOODS, Board, Links, start_of
from governance.slos.objectives import BUDGETS, LATENCY, RATES, SUCCESS, Judge, Reading, Slo, judge
from plumbing.web import charts
from plumbing.web.charts import Point
from plumbing.web.number_formats import money, percent, seconds, whole
from plumbing.web.pages import page, render_page

MAX_ROWS = 50
_WORST_FIRST = ["alert", "missed", "ok", "no_data"]


def dashboard(request: HttpRequest, judge: Judge) -> dict[str, Any]:
    board = Board.of(request)
    by = request.GET.get("by", "")
    by = by if by in DIMENSIONS else DIMENSIONS[0]
    hour = Scope.last(LATENCY.window).narrowed(**board.scope.only)
    latencies = sorted(judge.latencies(hour), key=_urgency)
    measured = [reading for reading in latencies if reading.sample]
    return {
        "board": board,
        "cards": [
            *(_rate_card(board, judge, slo) for slo in RATES),
            _latency_card(board, next(iter(measured), Reading(LATENCY, hour, 0))),
        ],
        "latencies": [shown(reading, board.links) for reading in measured[:MAX_ROWS]],
        "idle_tools": len(latencies) - len(measured),
        "by": by,
        "dimensions": DIMENSIONS,
        "breakdown": _breakdown(board, judge, by),
    }


def shown(reading: Reading, links: Links) -> dict[str, Any]:
    slo, scope = reading.slo, reading.scope
    show = percent if slo.rate else seconds
    value = show(math.inf if reading.timed_out else reading.value)
    return {
        "reading": reading,
        "mood": MOODS[reading.state],
        "value": links.figure(
            value, scope, slo.missed if reading.misses and slo.rate else slo.counted
        ),
        "target": show(reading.target),
        "sample": links.figure(whole(reading.sample), scope, slo.counted),
    }


def _urgency(reading: Reading) -> tuple[int, float]:
    return _WORST_FIRST.index(reading.state), -(reading.value or 0) / (reading.target or 1)


def _rate_card(board: Board, judge: Judge, slo: Slo) -> dict[str, Any]:
    window = Scope.last(slo.window).narrowed(**board.scope.only)
    now, points = judge.rate(slo, window, window.counts(slo.measure)), []
    for scope, counts in board.steps(slo.measure):
        then = judge.rate(slo, scope, counts)
        link = board.links.to(scope, slo.missed if then.misses else slo.counted)
        points.append(Point(start_of(scope), then.value, link, MOODS[then.state]))
    chart = charts.line(points, percent, target=now.target, anchor=int(slo.higher_is_better))
    return shown(now, board.links) | {"chart": chart}


def _latency_card(board: Board, worst: Reading) -> dict[str, Any]:
    """It charts the tool that stands worst, as one percentile over all tools would hide it."""
    board = Board(board.range_name, board.scope.narrowed(**worst.scope.only), board.links)
    steps = board.steps(LATENCY.measure)
    points = board.points(steps, lambda counts: counts.percentile(95), LATENCY.counted)
    target = worst.target if worst.sample else None
    finite = [point.value for point in points if point.value and point.value != math.inf]
    ceiling = max([*finite, 2 * (target or 0)] if len(finite) < len(points) else [0]) or 1
    for place, point in enumerate(points):
        if point.value == math.inf:
            points[place] = point._replace(value=ceiling, mood="bad")
        elif point.value and target:
            points[place] = point._replace(mood="warning" if point.value > target else "good")
    return shown(worst, board.links) | {"chart": charts.line(points, seconds, target=target)}


def _breakdown(board: Board, judge: Judge, by: str) -> list[dict[str, Any]]:
    slos = [slo for slo in (*RATES, LATENCY) if (slo, by) != (BUDGETS, "tool")]
    counts = {slo.name: board.scope.counts_by(slo.measure, by) for slo in slos}
    endings, links = counts[SUCCESS.name], board.links
    names = {name for each in counts.values() for name in each}
    rows = []
    for name in sorted(names, key=lambda name: (-endings[name].number(), name))[:MAX_ROWS]:
        scope = board.scope.narrowed(**{by: name})
        of = {slo.name: counts.get(slo.name, {}).get(name, Counts()) for slo in (*RATES, LATENCY)}
        p95 = seconds(of[LATENCY.name].percentile(95))
        rows.append(
            {
                "name": name,
                "filter": {by: name},
                "calls": links.figure(whole(endings[name].number()), scope, SUCCESS.counted),
                "rates": [
                    shown(judge.rate(slo, scope, of[slo.name]), links) for slo in slos if slo.rate
                ],
                "p95": links.figure(p95, scope, LATENCY.counted),
                "cost": links.figure(money(endings[name].total), scope, LATENCY.counted),
            }
        )
    return rows


@page(READ_SLOS)
def slos(request: HttpRequest) -> HttpResponse:
    return render_page(request, "governance/slos.html", title="SLOs", **dashboard(request, judge()))
