"""Write a test of the weekday and the time of day in one time zone, and read it back."""

import functools
import itertools
import re
import zoneinfo
from contextlib import suppress
from datetime import time
from typing import NamedTuple

from plumbing.text import suggestion
from registry.policy.rule_builder.errors import BadClause
from registry.policy.rule_builder.fields import quoted

DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
SIDES = {"outside": "is outside", "inside": "is within"}
MIDNIGHT = time()
_COMMENT = re.compile(r"// (outside|inside) ([\w ]+), (\d\d:\d\d) to (\d\d:\d\d), ([\w/+-]+)\n")


class Hours(NamedTuple):
    """A span starts on each of the days. If its end is not later, it ends on the next day."""

    operator: str
    days: tuple[str, ...]
    start: time
    end: time
    zone: str


@functools.cache
def zones() -> list[str]:
    # These two are files beside the zones, and the first differs between machines.
    return sorted(zoneinfo.available_timezones() - {"localtime", "Factory"})


def check_zone(name: str) -> None:
    if name not in zones():
        in_city = (zone for zone in zones() if zone.lower().endswith(f"/{name.lower()}"))
        hint = suggestion(next(in_city, name), zones()) or " Pick one such as Australia/Sydney."
        raise BadClause("zone", f'There is no time zone "{name}".{hint}')


def write(hours: Hours) -> str:
    """Raises BadClause."""
    days, zone = [day for day in DAYS if day in hours.days], quoted(hours.zone)
    if hours.operator not in SIDES:
        raise BadClause("operator", "This comparison does not apply here. Choose another.")
    if not days:
        raise BadClause("days", "Tick one or more days.")
    if len(days) == len(DAYS) and hours.start == hours.end:
        raise BadClause("end", "That is all of the time. Give fewer days or hours.")

    def on(*, days_later: int) -> str:
        # CEL counts from Sunday, as 0.
        numbers = sorted((DAYS.index(day) + 1 + days_later) % 7 for day in days)
        return f"now.getDayOfWeek({zone}) in {numbers}"

    clock = f"now.getHours({zone}) * 100 + now.getMinutes({zone})"
    start, end = (each.hour * 100 + each.minute for each in (hours.start, hours.end))
    test = on(days_later=0) + (f"\n  && {clock} >= {start}" if start else "")
    if end > start:
        test += f"\n  && {clock} < {end}"
    elif end:
        test += f"\n  || {on(days_later=1)}\n  && {clock} < {end}"
    span = f"{' '.join(days)}, {hours.start:%H:%M} to {hours.end:%H:%M}, {hours.zone}"
    return f"// {hours.operator} {span}\n" + (test if hours.operator == "inside" else f"!({test})")


def read(source: str) -> Hours | None:
    if not (found := _COMMENT.match(source)):
        return None
    side, days, start, end, zone = found.groups()
    with suppress(ValueError):
        guess = Hours(side, tuple(days.split()), *_times(start, end), zone)
        return guess if write(guess) == source else None
    return None


def describe(hours: Hours) -> str:
    span = _days_in_words(hours.days)
    if (hours.start, hours.end) != (MIDNIGHT, MIDNIGHT):
        end = "midnight" if hours.end == MIDNIGHT else f"{hours.end:%H:%M}"
        span += f", {hours.start:%H:%M} to {end}"
        span += " the next day" if MIDNIGHT < hours.end <= hours.start else ""
    return f"the time in {hours.zone} {SIDES[hours.operator]} {span}"


def _times(start: str, end: str) -> tuple[time, time]:
    return time.fromisoformat(start), time.fromisoformat(end)


def _days_in_words(days: tuple[str, ...]) -> str:
    runs = [list(run) for is_in, run in itertools.groupby(DAYS, days.__contains__) if is_in]
    return ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 2 else ", ".join(run) for run in runs)
