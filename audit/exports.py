"""Search results as a download, in constant memory."""

import csv
import io
import json
from collections.abc import Callable, Iterator
from typing import Any

from django.db.models import QuerySet

from audit.api import EventSerializer
from audit.models import Event
from plumbing.text import visible

_AT_ONCE = 200
_FORMULA_STARTS = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")


def as_json_lines(events: QuerySet[Event]) -> Iterator[str]:
    for rows in _pages(events):
        yield "".join(f"{json.dumps(row)}\n" for row in rows)


def as_csv(events: QuerySet[Event]) -> Iterator[str]:
    # The mark makes a spreadsheet read it as UTF-8.
    yield "\ufeff" + _csv([list(EventSerializer().fields)])
    for rows in _pages(events):
        yield _csv([[_cell(value) for value in row.values()] for row in rows])


FORMATS: dict[str, tuple[str, Callable[[QuerySet[Event]], Iterator[str]]]] = {
    "csv": ("text/csv; charset=utf-8", as_csv),
    "jsonl": ("application/jsonl", as_json_lines),
}


def _pages(events: QuerySet[Event]) -> Iterator[Any]:
    """By key, so that a slow download holds no cursor or transaction open."""
    remaining = events = events.order_by("-id")
    while page := list(remaining[:_AT_ONCE]):
        yield EventSerializer(page, many=True).data
        remaining = events.filter(id__lt=page[-1].id)


def _cell(value: Any) -> str:
    text = json.dumps(value, ensure_ascii=False) if isinstance(value, dict) else str(value or "")
    text = visible(text)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text


def _csv(rows: list[list[str]]) -> str:
    buffer = io.StringIO()
    csv.writer(buffer, quoting=csv.QUOTE_ALL).writerows(rows)
    return buffer.getvalue()
