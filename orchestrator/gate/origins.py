"""Say where a value came from: the task's attributes, its goal or one of its results.

The gate asks whether a value is grounded, and a reviewer is shown the same answer.
"""

import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from orchestrator.gate.whole_values import Key, key_of, keys_in, spelling
from plumbing.jsonwalk import scalars

# A shorter value, such as 1 or "no", turns up everywhere by chance.
_MIN_CHARS = 3
# These bound the work for one task. A value beyond them has no known origin, so it is not grounded.
MAX_CHARS_READ, _MAX_SEARCHES, _MAX_NEAR_MISSES = 2_000_000, 500, 500_000
_WORD = re.compile(r"\w")


@dataclass(frozen=True)
class Source:
    """A source is one thing that the model was given."""

    name: str
    content: Any
    # No untrusted content can have shaped it.
    grounds: bool = False
    is_untrusted: bool = False

    @classmethod
    def result_of(cls, tool: str, content: Any, *, grounds: bool, is_untrusted: bool) -> "Source":
        name = f"{'an untrusted' if is_untrusted else 'a'} result of {tool}"
        return cls(name, content, grounds, is_untrusted)

    @cached_property
    def keys(self) -> frozenset[Key]:
        return frozenset(keys_in(self.content))

    @cached_property
    def text(self) -> str:
        return "\n".join(_text(scalar) for _, scalar in scalars(self.content))


class Origins:
    """This looks through sources in their order, and reads each only when it gets that far."""

    def __init__(self, sources: Iterable[Source]) -> None:
        self._unread = iter(sources)
        self._read: list[Source] = []
        self._room = MAX_CHARS_READ
        self._unindexed = (source for source in self._sources() if source.grounds)
        self._grounds: dict[Key, Source] = {}
        self._searches = itertools.count()
        self._near_misses = itertools.count()

    def ground_of(self, scalar: Any) -> Source | None:
        """Return the source that grounds a value, if there is one."""
        key = key_of(scalar)
        while key not in self._grounds and self._index_next():
            pass
        return self._grounds.get(key)

    def index_all(self) -> None:
        while self._index_next():
            pass

    def untrusted_source(self, value: Any) -> Source | None:
        """Return the untrusted source that was the first to hold an ungrounded part of a value.

        This only warns, so it also finds a phrase within a text, in any letter case.
        """
        for _, scalar in scalars(value):
            text = _text(scalar)
            if len(text) < _MIN_CHARS or next(self._searches) >= _MAX_SEARCHES:
                continue
            holding = (source for source in self._sources() if self._holds(source.text, text))
            # A trusted text that has the value only as a part must not hide where it came from.
            first = next((s for s in holding if s.is_untrusted or _clears(s, scalar)), None)
            if first and first.is_untrusted and not self.ground_of(scalar):
                return first
        return None

    def _index_next(self) -> bool:
        if source := next(self._unindexed, None):
            self._grounds.update(
                dict.fromkeys((k for k in source.keys if k not in self._grounds), source)
            )
        return source is not None

    def _sources(self) -> Iterator[Source]:
        for place in itertools.count():
            if place == len(self._read):
                if self._room < 0 or (source := next(self._unread, None)) is None:
                    return
                self._read.append(source)
                self._room -= len(source.text)
            yield self._read[place]

    def _holds(self, seen: str, text: str) -> bool:
        """Say whether `text` is in `seen` as whole words: 240 is in "240.00" but not in "1240"."""
        sought, start = text[:200], -1
        while (start := seen.find(sought, start + 1)) >= 0:
            goes_on = text == sought and _WORD.match(seen, start + len(sought))
            if not goes_on and not (start and _WORD.match(seen, start - 1)):
                return True
            if next(self._near_misses) >= _MAX_NEAR_MISSES:
                break
        return False


def _clears(source: Source, scalar: Any) -> bool:
    """Say whether a source that has a value's text accounts for it, as it does for any phrase."""
    is_phrase = isinstance(scalar, str) and (" " in scalar or scalar.isalpha())
    return is_phrase or key_of(scalar) in source.keys


def _text(scalar: Any) -> str:
    return "" if scalar is None or isinstance(scalar, bool) else spelling(scalar).casefold()
