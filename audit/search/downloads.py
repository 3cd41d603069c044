"""Stream search results as CSV or JSON Lines, in constant memory."""

import csv
import io
from collections.abc import Callable, Iterator
from typing import Any

from audit.search.query import Search
from audit.serializers import EventSerializer
from plumbing import jsontext
from plumbing.text import visible

_FORMULA_STARTS = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")


def as_json_lines(search: Search) -> Iterator[str]:
    for rows in _pages(search):
        yield "".join(f"{jsontext.dumps_ascii(row)}\n" for row in rows)


def as_csv(search: Search) -> Iterator[str]:
    # The mark makes a spreadsheet read it as UTF-8.
    yield "\ufeff" + _csv([list(EventSerializer().fields)])
    for rows in _pages(search):
        yield _csv([[_cell(value) for value in row.values()] for row in rows])


FORMATS: dict[str, tuple[str, Callable[[Search], Iterator[str]]]] = {
    "csv": ("text/csv; charset=utf-8", as_csv),
    "jsonl": ("application/jsonl", as_json_lines),
}


def _pages(search: Search) -> Iterator[Any]:
    return (EventSerializer(page, many=True).data for page in search.pages())


def _cell(value: Any) -> str:
    text = jsontext.sketch(value) if isinstance(value, dict) else str(value or "")
    text = visible(text)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text


def _csv(rows: list[list[str]]) -> str:
    buffer = io.StringIO()
    csv.writer(buffer, quoting=csv.QUOTE_ALL).writerows(rows)
    return buffer.getvalue()
