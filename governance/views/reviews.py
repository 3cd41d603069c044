"""Serve the dashboard of reviewers' load: what they decide, how soon, and what grants settle."""

from datetime import timedelta
from typing import Any

from django.http import HttpRequest, HttpResponse

from audit.calls import counts
from audit.calls.syntax import written
from audit.permissions import READ_SLOS
from audit.sealing import call_indexing
from audit.stats import tallies
from audit.stats.measures import GRANTED, Measure
from audit.stats.periods import Period
from governance.dashboards import Dashboard, LogLinks, start_of
from plumbing.web import charts
from plumbing.web.charts import Point, Series
from plumbing.web.number_formats import percent, seconds, whole
from plumbing.web.pages import page, render_page
from plumbing.web.time_zones import in_readers_zone

_ALL = "by:decision"
_BY_PEOPLE = f"-was:granted -outcome:expired {_ALL}"
# For each way in which a hold ends: its part of the chart, and the search that finds such calls.
_ENDINGS = {
    "approved": (Series("Approved", "good"), f"was:approved {_ALL}"),
    GRANTED: (Series("Settled by a grant", "other"), f"was:granted {_ALL}"),
    "rejected": (Series("Rejected", "warning"), f"outcome:rejected {_ALL}"),
    "expired": (Series("Expired", "bad"), f"outcome:expired {_ALL}"),
}


@page(READ_SLOS)
@in_readers_zone
def reviews(request: HttpRequest) -> HttpResponse:
    tallies.catch_up()
    dashboard = Dashboard.of(request)
    period, links = dashboard.period, dashboard.links
    shares, waits = review_figures(period, links)
    is_complete = call_indexing.catch_up()
    steps = dashboard.steps(Measure.REVIEW)
    loads, decisions = counts.reviews(period, dashboard.range.step_s)
    total, days = sum(decisions.values()), max(1, dashboard.range.span / timedelta(days=1))
    load = [
        Point(start_of(p), decisions.get(start_of(p)), links.to(p, _BY_PEOPLE)) for p, _ in steps
    ]
    endings = [
        point._replace(parts=[ended.number([label]) for label in _ENDINGS])
        for point, (_, ended) in zip(
            dashboard.points(steps, lambda ended: ended.number(), _ALL), steps, strict=True
        )
    ]
    trends: dict[str, dict[str, Any]] = {
        "Decisions a day" if dashboard.range_name != "hour" else "Decisions": {
            "figure": f"{total / days:,.1f}".removesuffix(".0"),
            "aside": {"in all": whole(total)} if days > 1 else {},
            "chart": charts.bars(load, whole),
        },
        "Time to decide, p95": {
            "figure": waits["p95"],
            "aside": {"median": waits["median"]},
            "chart": dashboard.p95_chart(Measure.WAIT, _BY_PEOPLE),
        },
        "Held calls settled by grants": {
            "figure": shares.pop(GRANTED),
            "aside": shares,
            "chart": charts.bars(endings, whole, series=[each for each, _ in _ENDINGS.values()]),
        },
    }
    return render_page(
        request,
        "governance/reviews.html",
        title="Reviews",
        dashboard=dashboard,
        trends=dashboard.with_marks(trends),
        reviewers=reviewer_rows(loads, period, links),
        is_complete=is_complete,
    )


def review_figures(period: Period, links: LogLinks) -> tuple[dict[str, str], dict[str, str]]:
    """Return how held calls ended, and how long those that people decided had waited."""
    ended, waits = period.counts(Measure.REVIEW), period.counts(Measure.WAIT)
    shares = {
        label: links.figure(percent(ended.share([label])), period, search)
        for label, (_, search) in _ENDINGS.items()
    }
    return {"decided or expired": links.figure(whole(ended.number()), period, _ALL), **shares}, {
        name: links.figure(seconds(waits.percentile(rank)), period, _BY_PEOPLE)
        for name, rank in (("median", 50), ("p95", 95))
    }


def reviewer_rows(
    loads: list[counts.ReviewerLoad], period: Period, links: LogLinks
) -> list[dict[str, Any]]:
    rows = []
    for load in loads:
        approver = written("approver", load.name)
        figures = [
            (load.approved, f"{approver} -was:granted"),
            (load.granted, f"{approver} was:granted"),
            (load.rejected, written("rejecter", load.name)),
        ]
        rows.append(
            {
                "load": load,
                "figures": [links.figure(whole(n), period, f"{q} {_ALL}") for n, q in figures],
                "wait": seconds(load.median_wait_s),
            }
        )
    return rows
