"""Say how a text or a JSON value has changed, in a sentence or as a diff."""

import difflib
import itertools
import operator
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

from plumbing import jsontext
from plumbing.jsonwalk import Path
from plumbing.text import clip, path_label

ABSENT: Any = object()
_VALUE_CHARS, _CONTEXT_CHARS, _CONTEXT_LINES = 200, 30, 3
_MAX_DESCRIBED = 10
_COMPARISONS = 2_000_000


class Effort:
    """This bounds the comparing of lines for one page. Once it is spent, diffs are coarser."""

    def __init__(self) -> None:
        self.left = _COMPARISONS


class _Matcher(difflib.SequenceMatcher[str]):
    """On lines that repeat, the standard matcher takes time in proportion to their number cubed."""

    def __init__(self, old: list[str], new: list[str], effort: Effort) -> None:
        super().__init__(a=old, b=new)
        self._old, self._effort, self._repeats = old, effort, Counter(new)
        if len(new) >= 200:
            # From this length on, it passes over the lines that make up more than a hundredth.
            most = len(new) // 100 + 1
            self._repeats = Counter({line: n for line, n in self._repeats.items() if n <= most})

    def find_longest_match(
        self, alo: int = 0, ahi: int | None = None, blo: int = 0, bhi: int | None = None
    ) -> difflib.Match:
        if self._effort.left > 0:
            self._effort.left -= sum(3 + self._repeats[line] for line in self._old[alo:ahi])
        if self._effort.left <= 0:
            return difflib.Match(alo, blo, 0)
        return super().find_longest_match(alo, ahi, blo, bhi)


class DiffLine(NamedTuple):
    """This is one line of a diff. Its mark is "+", "-", " ", or "…" for lines that are left out."""

    mark: str
    # Its number in the old text if it was removed, and otherwise in the new one.
    number: int
    text: str
    # Where it differs from the line that it replaces, or that replaces it.
    differs: slice = slice(0, 0)

    @property
    def parts(self) -> tuple[str, str, str]:
        start, stop = self.differs.start, self.differs.stop
        return self.text[:start], self.text[start:stop], self.text[stop:]


def describe_changes(before: Any, after: Any, path: Path = ()) -> str:
    """Say what changed, as in `amount from 20 to 15`. Of a long text, it quotes only the change."""
    found = _changes(before, after, path, Effort())
    described = list(itertools.islice(found, _MAX_DESCRIBED))
    more = sum(1 for _ in found)
    return "; ".join(described) + (f"; and {more:,} more" if more else "")


def diff(before: str, after: str, effort: Effort) -> list[DiffLine]:
    """Return the lines that differ, with a few lines around them."""
    old, new = before.split("\n"), after.split("\n")
    lines: list[DiffLine] = []
    shown_to = 0

    def keep(stop: int, *, head: int, tail: int) -> None:
        same = [DiffLine(" ", n + 1, new[n]) for n in range(shown_to, stop)]
        if len(same) > head + tail + 1:
            gap = DiffLine("…", len(same) - head - tail, "")
            same = [*same[:head], gap, *same[len(same) - tail :]]
        lines.extend(same)

    for removed, added in _hunks(old, new, effort):
        keep(added.start, head=_CONTEXT_LINES * bool(lines), tail=_CONTEXT_LINES)
        gone = [DiffLine("-", n + 1, old[n]) for n in removed]
        come = [DiffLine("+", n + 1, new[n]) for n in added]
        for place in range(len(gone)) if len(gone) == len(come) else ():
            was, now = _differing(gone[place].text, come[place].text)
            gone[place] = gone[place]._replace(differs=was)
            come[place] = come[place]._replace(differs=now)
        lines += gone + come
        shown_to = added.stop
    if lines:
        keep(len(new), head=_CONTEXT_LINES, tail=0)
    return lines


def _changes(before: Any, after: Any, path: Path, effort: Effort) -> Iterator[str]:
    name = path_label(path)
    if isinstance(before, dict) and isinstance(after, dict):
        for key in before | after:
            yield from _changes(
                before.get(key, ABSENT), after.get(key, ABSENT), (*path, key), effort
            )
    elif (was := _written(before)) == (now := _written(after)):
        return
    elif max(len(was), len(now)) <= _VALUE_CHARS or type(before) is not type(after):
        yield f"{name} from {clip(was, _VALUE_CHARS)} to {clip(now, _VALUE_CHARS)}"
    elif isinstance(before, list):
        old, new = list(map(_written, before)), list(map(_written, after))
        for removed, added in _hunks(old, new, effort):
            for one, other in itertools.zip_longest(removed, added):
                gone = ABSENT if one is None else before[one]
                come = ABSENT if other is None else after[other]
                yield from _changes(gone, come, (*path, other if one is None else one), effort)
    elif isinstance(before, str):
        old, new = before.splitlines(keepends=True), after.splitlines(keepends=True)
        for removed, added in _hunks(old, new, effort):
            texts = "".join(old[n] for n in removed), "".join(new[n] for n in added)
            was, now = map(_excerpt, texts, _differing(*texts))
            place = f" at line {removed.start + 1}" if len(old) > 1 else ""
            yield f"{name}{place} from {was} to {now}"
    else:
        was, now = map(_excerpt, (was, now), _differing(was, now))
        yield f"{name} from {was} to {now}"


def _written(value: Any) -> str:
    return "missing" if value is ABSENT else jsontext.dumps(value, sort_keys=True)


def _hunks(old: list[str], new: list[str], effort: Effort) -> Iterator[tuple[range, range]]:
    """Yield each run of old lines that is gone, with the run of new ones in its place."""
    was, now = _differing(old, new)
    for tag, *ends in _Matcher(old[was], new[now], effort).get_opcodes():
        a, b, c, d = (was.start + end for end in ends)
        if tag != "equal" and b - a != d - c:
            yield range(a, b), range(c, d)
        elif tag != "equal":
            # The matcher may have given up on these, or passed over them.
            for differs, run in itertools.groupby(map(operator.ne, old[a:b], new[c:d])):
                size = len(list(run))
                if differs:
                    yield range(a, a + size), range(c, c + size)
                a, c = a + size, c + size


def _differing(one: Any, other: Any) -> tuple[slice, slice]:
    """Return what is left of two sequences without their common start and end."""
    head = sum(itertools.takewhile(bool, map(operator.eq, one, other)))
    tail = sum(itertools.takewhile(bool, map(operator.eq, one[head:][::-1], other[head:][::-1])))
    return slice(head, len(one) - tail), slice(head, len(other) - tail)


def _excerpt(text: str, part: slice) -> str:
    start, stop = max(0, part.start - _CONTEXT_CHARS), part.stop + _CONTEXT_CHARS
    middle = text[start:stop]
    if len(middle) > 2 * _VALUE_CHARS:
        middle = f"{middle[:_VALUE_CHARS]}…{middle[-_VALUE_CHARS:]}"
    return jsontext.dumps("…" * (start > 0) + middle + "…" * (stop < len(text)))
