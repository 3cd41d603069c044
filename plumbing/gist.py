"""Put the most telling values of a JSON object on one line."""

import functools
import itertools
import re
from collections.abc import Collection, Iterable
from decimal import Decimal
from typing import Any

from plumbing import jsontext
from plumbing.jsonwalk import Path, flatten
from plumbing.text import clip, path_label

_LINE_CHARS, _VALUE_CHARS, _NAME_CHARS, KEY_CHARS = 200, 60, 40, 80
_MAX_CONSIDERED = 500
_PLAIN_NAME = re.compile(r"[\w$-]+")
_WORDS = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
# A name says what a number is. One that ends in any of the first names something.
_LABELS = {"id", "ids", "uuid", "number", "no", "code", "key", "sku"}
_AMOUNTS = (
    "amount",
    "price",
    "total",
    "subtotal",
    "sum",
    "cost",
    "fee",
    "cents",
    "value",
    "quantity",
    "qty",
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
    steps = (step if isinstance(step, int) else clip(step, KEY_CHARS) for step in path)
    return path_label(
        step if isinstance(step, int) or _PLAIN_NAME.fullmatch(step) else jsontext.dumps(step)
        for step in steps
    )


def number_in(value: Any) -> Decimal | None:
    """Return the value of a number, or of text that is one, as many APIs write money."""
    if jsontext.is_number(value):
        return jsontext.exact(value)
    return Decimal(value) if isinstance(value, str) and _DECIMAL.fullmatch(value) else None


def amount_in(path: Path, value: Any) -> Decimal | None:
    """Return a number that its name says is an amount, which can be added up and capped."""
    return number_in(value) if _kind_of(path) == "amount" else None


def measure_in(path: Path, value: Any) -> Decimal | None:
    """Return an amount, or another number that may measure something rather than name it."""
    kind = _kind_of(path)
    return number_in(value) if kind == "amount" or not (kind or isinstance(value, str)) else None


def total_amounts(objects: Iterable[Any]) -> dict[str, Decimal]:
    """Add up the amounts at the top level of these objects, by name."""
    totals: dict[str, Decimal] = {}
    for values in objects:
        for name, value in values.items() if isinstance(values, dict) else ():
            if (amount := amount_in((name,), value)) is not None:
                totals[name] = jsontext.UNROUNDED.add(totals.get(name, 0), amount)
    return totals


def _kind_of(path: Path) -> str:
    name = next((step for step in reversed(path) if isinstance(step, str)), "")
    return _kind_named(name[-KEY_CHARS:])


@functools.lru_cache(maxsize=1024)
def _kind_named(name: str) -> str:
    words = [word.lower() for word in _WORDS.findall(name)]
    if _LABELS.intersection(words[-1:]):
        return "label"
    return (
        "amount"
        if any({word, word.removesuffix("s")}.intersection(_AMOUNTS) for word in words)
        else ""
    )


def _rank(path: Path, value: Any) -> int:
    if amount_in(path, value) is not None:
        return 0
    if value in (None, "", [], {}):
        return 3
    return 2 if len(jsontext.dumps(value)) > _VALUE_CHARS else 1
