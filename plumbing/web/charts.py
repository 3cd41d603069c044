"""Draw charts as plain HTML, so that they print, need no script, and every point is a link."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple


class Point(NamedTuple):
    at: datetime | str
    # None is no data, which is not zero.
    value: float | None
    link: str = ""
    mood: str = ""


class Column(NamedTuple):
    point: Point
    height: str
    title: str


@dataclass(frozen=True)
class Chart:
    """A chart is what `console/chart.html` draws. Heights are in percent, as text."""

    columns: list[Column]
    top: str
    bottom: str
    # A line chart has the points of each unbroken stretch, and a bar chart has None.
    lines: list[str] | None
    target: str | None

    @property
    def has_data(self) -> bool:
        return any(column.point.value is not None for column in self.columns)


def bars(points: Sequence[Point], show: Callable[[float], str]) -> Chart:
    top = max((point.value or 0 for point in points), default=0)
    columns = [_column(point, 0, top, show) for point in points]
    return Chart(columns, show(top), show(0), None, None)


def line(
    points: Sequence[Point],
    show: Callable[[float], str],
    *,
    target: float | None = None,
    anchor: float = 0,
) -> Chart:
    """Build a line chart, whose scale always includes the `target` and the `anchor`."""
    values = [v for v in (*(point.value for point in points), target, anchor) if v is not None]
    bottom, top = min(values), max(values)
    columns = [_column(point, bottom, top, show) for point in points]
    lines = [""]
    for place, column in enumerate(columns):
        if column.point.value is None:
            lines.append("")
        else:
            lines[-1] += f"{100 * (place + 0.5) / len(columns):.2f},{column.height} "
    level = None if target is None else _height(target, bottom, top)
    return Chart(columns, show(top), show(bottom), list(filter(None, lines)), level)


def _column(point: Point, bottom: float, top: float, show: Callable[[float], str]) -> Column:
    at = point.at if isinstance(point.at, str) else f"{point.at:%d %b %H:%M} UTC"
    said = "no data" if point.value is None else show(point.value)
    return Column(point, _height(point.value or 0, bottom, top), f"{at}: {said}")


def _height(value: float, bottom: float, top: float) -> str:
    return f"{100 * (value - bottom) / (top - bottom) if top > bottom else 0:.1f}"
