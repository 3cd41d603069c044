"""Lay calls to one tool side by side: what they share, what differs, and what stands out."""

import re
import statistics
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, NamedTuple

from orchestrator.models import Call
from plumbing import jsontext
from plumbing.changes import ABSENT
from plumbing.gist import KEY_CHARS, amount_in, measure_in, name_of
from plumbing.jsonwalk import Path, flatten

_MAX_COLUMNS, _MAX_EXAMINED = 20, 200
_OTHERS: Path = ()
# A value stands out if this share of the calls agree on another, or if it is this many times the
# median.
_USUAL_SHARE, _USUAL_TIMES = 0.75, 4
_LONG_CHARS = 200
_HOST = re.compile(r"(?:@|://)([\w.-]+)")


class Cell(NamedTuple):
    value: Any
    # Why it stands out, if it does.
    odd: str

    @property
    def is_absent(self) -> bool:
        return self.value is ABSENT


class Column(NamedTuple):
    label: str
    # This is None for a fact about the call that is no argument.
    path: Path | None
    cells: list[Cell]

    def total(self, rows: Sequence["Row"]) -> Decimal | None:
        """Return the sum over the rows that count, if this is a column of amounts."""
        total = None
        for cell, row in zip(self.cells, rows, strict=True):
            if self.path and (amount := amount_in(self.path, cell.value)) is not None:
                total = jsontext.UNROUNDED.add(total or 0, amount if row.counts else 0)
        return total


@dataclass
class Row:
    call: Call
    cells: list[Cell]
    # The labels of its cells that stand out.
    odd: list[str]
    # Whoever shows the table may add warnings, and leave the row out of the totals.
    warnings: list[str] = field(default_factory=list)
    counts: bool = True
    # What its tick box submits, if it has one.
    tick: str = ""

    @property
    def stands_out(self) -> bool:
        return bool(self.odd or self.warnings)


class Comparison:
    """`facts` gives further columns for a call, such as who asked."""

    def __init__(
        self, calls: Sequence[Call], facts: Callable[[Call], Mapping[str, Any]] = lambda _: {}
    ) -> None:
        everything = [*_argument_columns(calls), *_fact_columns(list(map(facts, calls)))]
        self.shared = [column for column in everything if _is_shared(column, len(calls))]
        self.columns = [column for column in everything if not _is_shared(column, len(calls))]
        self.rows = [
            Row(
                call,
                [column.cells[place] for column in self.columns],
                [column.label for column in self.columns if column.cells[place].odd],
            )
            for place, call in enumerate(calls)
        ]

    @property
    def differing(self) -> list[Path]:
        return [column.path for column in self.columns if column.path]

    @property
    def totals(self) -> list[tuple[str, str]]:
        sums = [(column.label, column.total(self.rows)) for column in (*self.columns, *self.shared)]
        return [(label, f"{total:,f}") for label, total in sums if total is not None]

    @property
    def odd_first(self) -> list[Row]:
        """Return the rows so that none that stands out needs scrolling. A batch stays together."""
        odd = {row.call.batch_id or row.call.id for row in self.rows if row.stands_out}
        if len({row.call.batch_id or row.call.id for row in self.rows}) == 1:
            return sorted(self.rows, key=lambda row: not row.stands_out)
        return sorted(self.rows, key=lambda row: (row.call.batch_id or row.call.id) not in odd)

    @property
    def counted(self) -> int:
        return sum(row.counts for row in self.rows)


def _argument_columns(calls: Sequence[Call]) -> list[Column]:
    """Return the arguments' columns. Past a number of differing ones, the rest share the last."""
    values = [dict(_leaves(call.arguments)) for call in calls]
    counts = Counter(path for each in values for path in each)
    # Calls with ever new keys must not cost ever more work.
    likeliest = sorted(counts, key=lambda path: (not _is_amount(path), -counts[path]))
    examined = set(likeliest[:_MAX_EXAMINED])
    columns = [
        _column(name_of(path), path, [each.get(path, ABSENT) for each in values])
        for path in counts
        if path in examined
    ]
    differing = [column for column in columns if not _is_shared(column, len(calls))]
    differing.sort(key=lambda c: (not _is_amount(c.path), not any(cell.odd for cell in c.cells)))
    rest = (counts.keys() - examined) | {column.path for column in differing[_MAX_COLUMNS:]}
    columns = [column for column in columns if column.path not in rest]
    if rest:
        others = [[{name_of(p): v} for p, v in each.items() if p in rest] for each in values]
        columns.append(_column("other arguments", _OTHERS, [each or ABSENT for each in others]))
    return columns


def _leaves(arguments: dict[str, Any]) -> Iterator[tuple[Path, Any]]:
    """Yield the values by path. A key that a heading would cut is shown whole, in its JSON."""
    for name, value in arguments.items():
        leaves = list(flatten(value, lists=False, path=(name,)))
        if all(len(str(step)) <= KEY_CHARS for path, _ in leaves for step in path):
            yield from leaves
        else:
            yield (name,), value if len(name) <= KEY_CHARS else {name: value}


def _is_amount(path: Path | None) -> bool:
    return amount_in(path or (), 0) is not None


def _fact_columns(facts: list[Mapping[str, Any]]) -> Iterator[Column]:
    for label in dict.fromkeys(label for each in facts for label in each):
        yield _column(label, None, [each.get(label, ABSENT) for each in facts])


def _is_shared(column: Column, size: int) -> bool:
    return size > 1 and len({_text(cell.value) for cell in column.cells}) == 1


def _column(label: str, path: Path | None, values: list[Any]) -> Column:
    texts = list(map(_text, values))
    if len(set(texts)) == 1:
        return Column(label, path, [Cell(value, "") for value in values])
    amounts = [None if path is None else _largest_measure(path, value) for value in values]
    tests = {
        "far more than the others": _above_the_usual(amounts),
        "another sign than the others": _unlike_most([bool(a and a < 0) for a in amounts]),
        "another domain than the others": _unlike_most(
            [frozenset(_HOST.findall(text.lower())) for text in texts]
        ),
        "far longer than the others": _above_the_usual(
            [Decimal(max(len(text), _LONG_CHARS // _USUAL_TIMES)) for text in texts]
        ),
        "unlike the others": _unlike_most(
            # Amounts vary as a matter of course.
            [
                text if amount_in(path or (), value) is None else "an amount"
                for value, text in zip(values, texts, strict=True)
            ]
        ),
    }
    cells = [
        Cell(value, next((why for why, odd in tests.items() if odd[place]), ""))
        for place, value in enumerate(values)
    ]
    return Column(label, path, cells)


def _text(value: Any) -> str:
    return "" if value is ABSENT else jsontext.dumps(value, sort_keys=True)


def _largest_measure(path: Path, value: Any) -> Decimal | None:
    numbers = (measure_in(*leaf) for leaf in flatten(value, path=path))
    return max((n for n in numbers if n is not None), key=Decimal.copy_abs, default=None)


def _above_the_usual(sizes: Sequence[Decimal | None]) -> list[bool]:
    known = [size.copy_abs() for size in sizes if size is not None]
    most = _USUAL_TIMES * statistics.median_low(known or [Decimal(0)])
    return [size is not None and size.copy_abs() > most for size in sizes]


def _unlike_most(traits: Sequence[Any]) -> list[bool]:
    [(usual, count)] = Counter(traits).most_common(1)
    return [count >= _USUAL_SHARE * len(traits) and trait != usual for trait in traits]
