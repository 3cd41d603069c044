"""Provide what dashboards share: period, filters, and figures that link to the log."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cached_property
from typing import Any, NamedTuple
from urllib.parse import urlencode

from django.http import HttpRequest
from django.urls import reverse
from django.utils.html import format_html

from audit.calls.syntax import written
from audit.permissions import READ_LOG
from audit.stats.measures import Measure
from audit.stats.periods import DIMENSIONS, Counts, Period
from audit.stats.tallies import DAY, HOUR, MINUTE
from plumbing.text import clip, storable
from plumbing.web import charts
from plumbing.web.charts import Chart, Point
from plumbing.web.number_formats import seconds
from registry.models import PolicyVersion

_MAX_MARKS = 100
MOODS = {"ok": "good", "missed": "warning", "alert": "bad", "no_data": "none"}
# A text is a search for calls, and a mapping has the filters of a search for events.
Filters = str | Mapping[str, str]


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


class LogLinks:
    """Link a figure to what it counts in the log, for readers who may see that."""

    def __init__(self, request: HttpRequest) -> None:
        self._may_read = request.user.has_perm(READ_LOG)

    def to(self, period: Period, filters: Filters) -> str:
        if not self._may_read:
            return ""
        times = {n: t for n, t in (("since", period.since), ("until", period.until)) if t}
        only = dict(period.only)
        # The tallies keep every tool that does not exist under a blank name.
        if only.get("tool") == "":
            only = {name: value for name, value in only.items() if value} | {"code": "UNKNOWN_TOOL"}
        if isinstance(filters, str):
            parts = [filters, *itertools.starmap(written, only.items())]
            parts += [f"{n}:{t.astimezone(UTC):%Y-%m-%dT%H:%MZ}" for n, t in times.items()]
            return f"{reverse('calls')}?{urlencode({'q': ' '.join(parts).strip()})}"
        if filters.get("kind", "").startswith("task."):
            only.pop("tool", None)
        query = {**{name: time.isoformat() for name, time in times.items()}, **only, **filters}
        return f"{reverse('events')}?{urlencode(query)}"

    def figure(self, text: str, period: Period, filters: Filters) -> str:
        if text == "no data":
            return format_html('<span class="cw-quiet">{}</span>', text)
        link = self.to(period, filters)
        return format_html('<a class="cw-link" href="{}">{}</a>', link, text) if link else text


@dataclass(frozen=True)
class Dashboard:
    """This holds a dashboard's period and filters, as its URL gives them."""

    range_name: str
    period: Period
    links: LogLinks

    @classmethod
    def of(cls, request: HttpRequest) -> "Dashboard":
        name = request.GET.get("range", "")
        name = name if name in RANGES else "day"
        only = {key: storable(request.GET[key]) for key in DIMENSIONS if request.GET.get(key)}
        period = Period.last(RANGES[name].span, RANGES[name].step_s).narrowed(**only)
        return cls(name, period, LogLinks(request))

    @property
    def ranges(self) -> dict[str, Range]:
        return RANGES

    @property
    def range(self) -> Range:
        return RANGES[self.range_name]

    @cached_property
    def publications(self) -> dict[datetime, str]:
        """Return a label for each policy version of the period, to mark on a chart."""
        versions = PolicyVersion.objects.filter(published_at__gte=start_of(self.period))
        newest = versions.order_by("-number").values_list("published_at", "number", "note")
        return {
            at: clip(f"Version {number} published. {note}".strip(), 200)
            for at, number, note in newest[:_MAX_MARKS]
        }

    def with_marks(self, panels: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
        return {
            title: panel | {"chart": panel["chart"].marked(self.publications)}
            for title, panel in panels.items()
        }

    def steps(self, measure: Measure) -> list[tuple[Period, Counts]]:
        step_s = self.range.step_s
        return [
            (Period(start, start + timedelta(seconds=step_s), self.period.only), counts)
            for start, counts in self.period.series(measure, step_s).items()
        ]

    def points(
        self,
        steps: list[tuple[Period, Counts]],
        value: Callable[[Counts], float | None],
        filters: Filters,
    ) -> list[Point]:
        return [
            Point(
                start_of(period), value(counts) if counts else None, self.links.to(period, filters)
            )
            for period, counts in steps
        ]

    def p95_chart(self, measure: Measure, filters: Filters) -> Chart:
        points = self.points(self.steps(measure), lambda counts: counts.percentile(95), filters)
        return charts.line(points, seconds)


def start_of(period: Period) -> datetime:
    assert period.since
    return period.since
