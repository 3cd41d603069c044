"""Read the days, times and periods that people search by, in the active time zone."""

import re
from datetime import UTC, date, datetime, time, timedelta

from django.utils import timezone

from audit.models.queries import EARLIEST, LATEST
from plumbing.errors import Problem
from plumbing.text import clip

_UNITS = {"minute": 60, "hour": 3600, "day": 86_400, "week": 7 * 86_400, "month": 30 * 86_400}
_MONTHS = [
    *("january", "february", "march", "april", "may", "june", "july", "august", "september"),
    *("october", "november", "december"),
]
SPAN = (
    r"today|yesterday|this\s+(?:week|month|year)"
    rf"|in\s+(?:{'|'.join(_MONTHS)})(?:\s+[0-9]{{4}})?"
    rf"|(?:last|past)\s+(?:[0-9]{{1,4}}\s*)?(?:{'|'.join(_UNITS)})s?"
)
USUAL_SPANS = ("last hour", "today", "yesterday", "last 7 days", "last 30 days")
_DAY = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")


def span(words: str) -> tuple[datetime, datetime | None]:
    """Return the start of a period that `SPAN` matches, and its end unless that is now."""
    words, today = " ".join(words.casefold().split()), timezone.localdate()
    if words == "yesterday":
        return _start_of(today - timedelta(1)), _start_of(today)
    days_back = {"today": 0, "this week": today.weekday(), "this month": today.day - 1}
    days_back["this year"] = today.timetuple().tm_yday - 1
    if words.startswith("in "):
        return _month(*words.split()[1:])
    if words in days_back:
        return _start_of(today - timedelta(days_back[words])), None
    count = int(re.sub(r"\D", "", words) or 1)
    seconds = next((size for unit, size in _UNITS.items() if unit in words), 0)
    return max(EARLIEST, timezone.now() - timedelta(seconds=count * seconds)), None


def _month(name: str, year: str = "") -> tuple[datetime, datetime]:
    """Return the start and the end of a month. Without a year, it is the latest of its name."""
    today, month = timezone.localdate(), _MONTHS.index(name) + 1
    start, _ = moment_or_day(f"{year or today.year - (month > today.month)}-{month:02}-01")
    first = timezone.localdate(start)
    return start, _start_of((first + timedelta(31)).replace(day=1))


def is_day(text: str) -> bool:
    return bool(_DAY.fullmatch(text.strip()))


def moment_or_day(text: str, *, whole_day: bool = False) -> tuple[datetime, datetime]:
    """Return the start and the end of a day, or a moment twice."""
    if (days_back := {"today": 0, "yesterday": 1}.get(text.lower())) is not None:
        text = str(timezone.localdate() - timedelta(days_back))
    try:
        given = datetime.fromisoformat(text)
        start = (given if given.tzinfo else timezone.make_aware(given)).astimezone(UTC)
        if EARLIEST <= start <= LATEST and (is_day(text) or not whole_day):
            return start, _start_of(given.date() + timedelta(1)) if is_day(text) else start
    except (ValueError, OverflowError):
        pass
    example = "2027-01-31" if whole_day else "2027-01-31 or 2027-01-31T09:00"
    raise Problem(f"Write {clip(text, 40)} as a day from 1971 on, such as {example}.")


def _start_of(day: date) -> datetime:
    return timezone.make_aware(datetime.combine(day, time())).astimezone(UTC)
