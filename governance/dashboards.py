"""Provide what dashboards share: period, filters, and figures that link to their events."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple
from urllib.parse import urlencode

from django.http import HttpRequest
from django.urls import reverse
from django.utils.html import format_html

from audit.permissions import READ_LOG
from audit.stats.measures import Measure
from audit.stats.periods import DIMENSIONS, Counts, Period
from audit.stats.tallies import DAY, HOUR, MINUTE
from plumbing.text import storable
from plumbing.web.charts import Point

MOODS = {"ok": "good", "missed": "warning", "alert": "bad", "no_data": "none"}


class Range(NamedTuple):
    title: str
    span: timedelta
    step_s: int


RANGES = {
    "hour": Range("Hour", timedelta(hours=1), 2 * MINUTE),
    "day": Range("24 hours", timedelta(days=1), HOUR),
    "week": Range("7 days", timedelta(days=7), 4 * HOUR),
    "month": Range("30 days", timedelta(days=30), DAY),
}


class EventLinks:
    """Link a figure to its events in the log, for readers who may see them."""

    def __init__(self, request: HttpRequest) -> None:
        self._explorer = reverse("events") if request.user.has_perm(READ_LOG) else ""

    def to(self, period: Period, filters: Mapping[str, str]) -> str:
        times = {"since": period.since, "until": period.until}
        query = {**{n: t.isoformat() for n, t in times.items() if t}, **period.only, **filters}
        if query.get("kind", "").startswith("task."):
            query.pop("tool", None)
        if query.get("tool") == "":
            query["code"] = "UNKNOWN_TOOL"
        return self._explorer and f"{self._explorer}?{urlencode(query)}"

    def figure(self, text: str, period: Period, filters: Mapping[str, str]) -> str:
        if text == "no data":
            return format_html('<span class="cw-quiet">{}</span>', text)
        link = self.to(period, filters)
        return format_html('<a class="cw-link" href="{}">{}</a>', link, text) if link else text


@dataclass(frozen=True)
class Dashboard:
    """This holds a dashboard's period and filters, as its URL gives them."""

    range_name: str
    period: Period
    links: EventLinks

    @classmethod
    def of(cls, request: HttpRequest) -> "Dashboard":
        name = request.GET.get("range", "")
        name = name if name in RANGES else "day"
        only = {key: storable(request.GET[key]) for key in DIMENSIONS if request.GET.get(key)}
        period = Period.last(RANGES[name].span, RANGES[name].step_s).narrowed(**only)
        return cls(name, period, EventLinks(request))

    @property
    def ranges(self) -> dict[str, Range]:
        return RANGES

    def steps(self, measure: Measure) -> list[tuple[Period, Counts]]:
        step_s = RANGES[self.range_name].step_s
        return [
            (Period(start, start + timedelta(seconds=step_s), self.period.only), counts)
            for start, counts in self.period.series(measure, step_s).items()
        ]

    def points(
        self,
        steps: list[tuple[Period, Counts]],
        value: Callable[[Counts], float | None],
        filters: Mapping[str, str],
    ) -> list[Point]:
        return [
            Point(
                start_of(period), value(counts) if counts else None, self.links.to(period, filters)
            )
            for period, counts in steps
        ]


def start_of(period: Period) -> datetime:
    assert period.since
    return period.since
