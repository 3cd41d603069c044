"""Replace passages of a text, even where colour codes or invisible characters split them.

The search reads the text without those characters. They stay wherever nothing is found.
"""

import bisect
import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any, cast

# A passage is a start, an end, and the text that takes its place.
Passage = tuple[int, int, str]
Finder = Callable[[str], Iterable[Passage]]

INVISIBLE = (
    "\u034f\u061c\u115f\u1160\u180e\u200b-\u200f\u202a-\u202e\u2060-\u2064\u2066-\u206f\u3164"
    "\ufe00-\ufe0f\ufeff\uffa0\ufff9-\ufffb\U000e0000-\U000e007f\U000e0100-\U000e01ef"
)
_UNPRINTED = f"\0-\x08\x0b\x0e-\x1f\x7f-\x9f\u00ad{INVISIBLE}"
_ANY_UNPRINTED = re.compile(f"[{_UNPRINTED}]")
# A tool that returns JSON as text spells the escape character out.
_SPELT_ESCAPE = "\\u001b"
_GAP = re.compile(
    rf"((?:(?:\x1b|\\u001b)(?:\[[0-9;:?]{{1,40}}[A-Za-z]|\[[mK]|\(B)|[{_UNPRINTED}])++)"
)


def matches(pattern: Any, text: str) -> Iterable[Any]:
    """Return the matches of a pattern of re2's, of which only the positions are to be used."""
    # In bytes, re2 need not convert each position, which is most of the cost of a match.
    return cast(Iterable[Any], pattern.finditer(text.encode() if text.isascii() else text))


def spans(pattern: Any, text: str) -> Iterator[tuple[int, int]]:
    return (match.span() for match in matches(pattern, text))


def has_gaps(text: str) -> bool:
    """Say whether the text holds anything that is not printed."""
    return _ANY_UNPRINTED.search(text) is not None or _SPELT_ESCAPE in text


def printed(text: str) -> str:
    return _GAP.sub("", text) if has_gaps(text) else text


class Readings:
    """These are the ways to read a text. A gap in it may split one word, or stand between two."""

    def __init__(self, text: str) -> None:
        self.text = text
        self._pieces = _GAP.split(text) if has_gaps(text) else [text]
        words = self._pieces[::2]
        self._joined, self._spaced = "".join(words), " ".join(words)

    def replace(self, find: Finder) -> "Readings":
        """Return the text with whatever is found in either reading replaced."""
        found = list(find(self._joined))
        if len(self._pieces) > 1:
            found = self._placed(found, 0) + self._placed(list(find(self._spaced)), 1)
        if not found:
            return self
        kept, position = [], 0
        for start, end, mask in sorted(found):
            if start >= position:
                kept += [self.text[position:start], mask]
            position = max(position, end)
        return Readings("".join([*kept, self.text[position:]]))

    def _placed(self, found: list[Passage], gap_width: int) -> list[Passage]:
        """Return the passages of a reading at their places in the text."""
        if not found:
            return []
        words, gaps = self._pieces[::2], self._pieces[1::2]
        starts = [0, *itertools.accumulate(len(word) + gap_width for word in words)]
        shifts = [0, *itertools.accumulate(len(gap) - gap_width for gap in gaps)]

        def place(position: int) -> int:
            return position + shifts[bisect.bisect_right(starts, position) - 1]

        return [(place(start), place(end - 1) + 1, mask) for start, end, mask in found]
