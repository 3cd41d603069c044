"""Write rows as CSV that a spreadsheet only shows, or as JSON Lines."""

import csv
import io
from collections.abc import Iterable, Iterator
from typing import Any

from plumbing import jsontext
from plumbing.text import visible

CONTENT_TYPES = {"csv": "text/csv; charset=utf-8", "jsonl": "application/jsonl"}
_FORMULA_STARTS = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")
Pages = Iterable[Iterable[dict[str, Any]]]


def as_json_lines(pages: Pages) -> Iterator[str]:
    for rows in pages:
        yield "".join(f"{jsontext.dumps_ascii(row)}\n" for row in rows)


def as_csv(columns: list[str], pages: Pages) -> Iterator[str]:
    # The mark makes a spreadsheet read it as UTF-8.
    yield "\ufeff" + _csv([columns])
    for rows in pages:
        yield _csv([[row.get(column) for column in columns] for row in rows])


def _cell(value: Any) -> str:
    if jsontext.is_number(value):
        return str(value)
    text = visible(
        value if isinstance(value, str) else "" if value is None else jsontext.sketch(value)
    )
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text


def _csv(rows: list[list[Any]]) -> str:
    buffer = io.StringIO()
    csv.writer(buffer, quoting=csv.QUOTE_ALL).writerows(map(_cell, row) for row in rows)
    return buffer.getvalue()
