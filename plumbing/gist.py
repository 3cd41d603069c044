"""Put the most telling values of a JSON object on one line."""

import itertools
import re
from collections.abc import Collection, Iterable
from decimal import Decimal
from typing import Any

from plumbing import jsontext
from plumbing.jsonwalk import Path, flatten
from plumbing.text import clip, path_label

_LINE_CHARS, _VALUE_CHARS, _NAME_CHARS = 200, 60, 40
_MAX_CONSIDERED = 500
_PLAIN_NAME = re.compile(r"[\w$-]+")
_IDENTIFIER = re.compile(
    r"(?i:(^|[^a-z])(ids?|uuid|number|no|code|key|sku))$|[a-z](Ids?|ID|Number)$"
)
_DECIMAL = re.compile(r"-?(0|[1-9][0-9]{0,30})(\.[0-9]{1,30})?")


def gist(values: Any, *, first: Collection[Path] = ()) -> str:
    """Return a line such as `amount: 240, order_id: "1042"`, which counts what it leaves out.

    The values at or under the paths in `first` lead. Then come amounts, short values and long ones.
    """
    if not isinstance(values, dict):
        return jsontext.brief(values, _LINE_CHARS)
    found = list(flatten(values, lists=False))
    ranked = sorted(
        (path not in first and path[:1] not in first, _rank(path, value), place)
        for place, (path, value) in enumerate(itertools.islice(found, _MAX_CONSIDERED))
    )
    parts: list[str] = []
    for *_, place in ranked:
        path, value = found[place]
        part = f"{clip(name_of(path), _NAME_CHARS)}: {jsontext.brief(value, _VALUE_CHARS)}"
        if sum(map(len, [*parts, part])) <= _LINE_CHARS:
            parts.append(part)
    left_out = len(found) - len(parts)
    return ", ".join(parts) + (f", and {left_out:,} more" if left_out else "")


def name_of(path: Path) -> str:
    """Name a path. An odd key is quoted, so that it cannot pass for another path or a value."""
    return path_label(
        step if isinstance(step, int) or _PLAIN_NAME.fullmatch(step) else jsontext.dumps(step)
        for step in path
    )


def number_in(value: Any) -> Decimal | None:
    """Return the value of a number, or of text that is one, as many APIs write money."""
    if jsontext.is_number(value):
        return jsontext.exact(value)
    return Decimal(value) if isinstance(value, str) and _DECIMAL.fullmatch(value) else None


def amount_in(path: Path, value: Any) -> Decimal | None:
    """Return a number that measures something, as opposed to one that names something."""
    name = next((step for step in reversed(path) if isinstance(step, str)), "")
    # Digits in a string are far more often an id than a whole amount.
    is_label = isinstance(value, str) and "." not in value and not _is_money(name)
    return None if is_label or _IDENTIFIER.search(name) else number_in(value)


def total_amounts(objects: Iterable[Any]) -> dict[str, Decimal]:
    """Add up the amounts at the top level of these objects, by name."""
    totals: dict[str, Decimal] = {}
    for values in objects:
        for name, value in values.items() if isinstance(values, dict) else ():
            if (amount := amount_in((name,), value)) is not None:
                totals[name] = jsontext.UNROUNDED.add(totals.get(name, 0), amount)
    return totals


def _is_money(name: str) -> bool:
    return any(word in name.lower() for word in ("amount", "price", "total", "quantity", "cost"))


def _rank(path: Path, value: Any) -> int:
    if amount_in(path, value) is not None:
        return 0
    if value in (None, "", [], {}):
        return 3
    return 2 if len(jsontext.dumps(value)) > _VALUE_CHARS else 1
