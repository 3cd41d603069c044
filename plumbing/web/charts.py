"""Draw charts as plain HTML, so that they print, need no script, and every point is a link."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, time, timedelta, tzinfo
from typing import NamedTuple

from django.utils import timezone

from plumbing.web.number_formats import seconds

Show = Callable[[float], str]
_MOST_STEPS_UP, _MOST_TICKS_ALONG, _MOST_NAMES_ALONG = 4, 6, 3
_DAY = timedelta(days=1)
_TICKS_APART = [
    *(timedelta(**{unit: n}) for unit in ("seconds", "minutes") for n in (1, 2, 5, 15, 30)),
    *(timedelta(hours=n) for n in (1, 2, 3, 6, 12)),
    *(timedelta(days=n) for n in (1, 2, 7, 14, 30, 91, 365)),
]


class Series(NamedTuple):
    label: str
    mood: str


class Point(NamedTuple):
    at: datetime | str
    # None is no data, which is not zero.
    value: float | None
    link: str = ""
    mood: str = ""
    # In a stacked bar, what each series adds to the value.
    parts: Sequence[float] = ()


class Column(NamedTuple):
    point: Point
    height: str
    title: str
    # The mood of each part of a stacked bar, with its height.
    layers: list[tuple[str, str]]


class Tick(NamedTuple):
    label: str
    place: str


@dataclass(frozen=True)
class Chart:
    """A chart is what `console/chart.html` draws. Heights and places are in percent, as text."""

    columns: list[Column]
    ticks_up: list[Tick]
    ticks_along: list[Tick]
    zone: str
    series: Sequence[Series] = ()
    # A line chart has the points of each unbroken stretch, and a bar chart has None.
    lines: list[str] | None = None
    target: str | None = None
    marks: Sequence[Tick] = ()

    @property
    def has_data(self) -> bool:
        return any(column.point.value is not None for column in self.columns)

    def marked(self, moments: Mapping[datetime, str]) -> "Chart":
        """Return the chart with a mark at each of these moments that it covers."""
        points = [column.point for column in self.columns]
        if not ((step := _step(points)) and isinstance(start := points[0].at, datetime)):
            return self
        shares = {(at - start) / (step * len(points)): label for at, label in moments.items()}
        inside = [Tick(label, f"{100 * at:.2f}") for at, label in shares.items() if 0 <= at <= 1]
        return replace(self, marks=inside)


def bars(points: Sequence[Point], show: Show, *, series: Sequence[Series] = ()) -> Chart:
    levels = _levels(0, max((point.value or 0 for point in points), default=0), show)
    return _chart(points, show, levels, series)


def line(
    points: Sequence[Point], show: Show, *, target: float | None = None, anchor: float = 0
) -> Chart:
    """Build a line chart, whose scale always includes the `target` and the `anchor`."""
    values = [v for v in (*(point.value for point in points), target, anchor) if v is not None]
    levels = _levels(min(values), max(values), show)
    chart, lines = _chart(points, show, levels, ()), [""]
    for place, column in enumerate(chart.columns):
        if column.point.value is None:
            lines.append("")
        else:
            lines[-1] += f"{100 * (place + 0.5) / len(points):.2f},{column.height} "
    level = None if target is None else _height(target, levels)
    return replace(chart, lines=list(filter(None, lines)), target=level)


def _chart(
    points: Sequence[Point], show: Show, levels: list[float], series: Sequence[Series]
) -> Chart:
    step = _step(points)
    zone = _zone(points, step)
    columns = []
    for point in points:
        at = (
            point.at if isinstance(point.at, str) else f"{point.at.astimezone(zone):%d %b %H:%M %Z}"
        )
        parts = [(each, part) for each, part in zip(series, point.parts, strict=False) if part]
        said = ", ".join(f"{show(part)} {each.label.lower()}" for each, part in parts)
        said = said or ("no data" if point.value is None else show(point.value))
        layers = [(each.mood, _height(part, levels)) for each, part in parts]
        columns.append(Column(point, _height(point.value or 0, levels), f"{at}: {said}", layers))
    ticks_up = [Tick(show(level), _height(level, levels)) for level in levels]
    is_timed = any(isinstance(point.at, datetime) for point in points)
    return Chart(columns, ticks_up, _ticks_along(points, step, zone), str(zone) * is_timed, series)


def _levels(least: float, most: float, show: Show) -> list[float]:
    """Return round values from below the least to above the most, which all read differently."""
    most = most if most > least else least + 1
    # Longer times are shown in minutes, so those are what must be round.
    unit = 60 if show is seconds and most >= 120 else 1
    power = math.floor(math.log10((most - least) / unit / _MOST_STEPS_UP))
    for size in (unit * n * 10.0**p for p in itertools.count(power) for n in (1, 2, 5)):
        first, last = math.floor(round(least / size, 9)), math.ceil(round(most / size, 9))
        levels = [n * size for n in range(first, max(last, first + 1) + 1)]
        is_readable = len(set(map(show, levels))) == len(levels) or size > 10 * (most - least)
        if len(levels) <= _MOST_STEPS_UP + 1 and is_readable:
            break
    return levels


def _height(value: float, levels: list[float]) -> str:
    return f"{100 * (value - levels[0]) / (levels[-1] - levels[0]):.1f}"


def _step(points: Sequence[Point]) -> timedelta | None:
    match [point.at for point in points[:2]]:
        case [datetime() as first, datetime() as second]:
            return second - first
    return None


def _zone(points: Sequence[Point], step: timedelta | None) -> tzinfo:
    """Return the active zone, unless the points are whole days in UTC."""
    at = points[0].at if step and step >= _DAY else None
    in_utc_days = isinstance(at, datetime) and not at.timestamp() % _DAY.total_seconds()
    return UTC if in_utc_days else timezone.get_current_timezone()


def _ticks_along(points: Sequence[Point], step: timedelta | None, zone: tzinfo) -> list[Tick]:
    """Return ticks at round times in this zone, or else the names of a few points."""
    if not (step and isinstance(start := points[0].at, datetime)):
        every = math.ceil(len(points) / _MOST_NAMES_ALONG) or 1
        named = list(enumerate(points))[::every]
        return [Tick(str(point.at), f"{100 * n / len(points):.2f}") for n, point in named]
    span = step * len(points)
    apart = next((each for each in _TICKS_APART if span <= each * _MOST_TICKS_ALONG), span)
    local = start.astimezone(zone)
    midnight = local.replace(hour=0, minute=0, second=0, microsecond=0)
    # Times in one zone subtract and add by the wall clock.
    first = midnight + apart * ((local - midnight) // apart)
    # Short steps go by elapsed time, since a change of the clocks skips or repeats an hour.
    first = first.astimezone(UTC) if apart <= timedelta(hours=1) else first
    ticks = []
    for at in ((first + n * apart).astimezone(zone) for n in range(_MOST_TICKS_ALONG + 6)):
        pattern = "%H:%M:%S" if apart < timedelta(minutes=1) else "%H:%M"
        # A label at the very end would be cut off.
        if 0 <= (share := (at.astimezone(UTC) - start) / span) < 0.92:
            label = f"{at.day} {at:%b}" if at.time() == time() else f"{at:{pattern}}"
            ticks.append(Tick(label, f"{100 * share:.2f}"))
    return ticks
