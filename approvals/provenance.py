"""Find out whether an argument's value reached the model from untrusted content."""

import itertools
import re
from datetime import datetime
from functools import cached_property
from typing import Any

from orchestrator.models import Call, Task
from orchestrator.results.contents import Content
from plumbing.jsontext import simplest
from plumbing.jsonwalk import scalars

# A shorter value, such as 1 or "no", turns up everywhere by chance.
_MIN_CHARS = 3
# These bound the work for one screen.
_MAX_TEXT_CHARS, _MAX_SEARCHES, _MAX_NEAR_MISSES = 2_000_000, 500, 500_000
_WORD = re.compile(r"\w")


class Provenance:
    def __init__(self, task: Task, *, before: datetime) -> None:
        self._task = task
        self._before = before
        self._searches = itertools.count()
        self._near_misses = itertools.count()

    def untrusted_source(self, value: Any) -> Call | None:
        """Return the call whose untrusted result was the first to hold the value, or part of it."""
        for _, scalar in [] if self._task.trusted else scalars(value):
            text = _text(scalar)
            if len(text) < _MIN_CHARS or next(self._searches) >= _MAX_SEARCHES:
                continue
            first = next((call for call, seen in self._seen if self._holds(seen, text)), None)
            if first and first.untrusted:
                return first
        return None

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

    @cached_property
    def _seen(self) -> list[tuple[Call | None, str]]:
        """Return what the model had been given, in order: the goal, and then each result."""
        seen: list[tuple[Call | None, str]] = [(None, self._task.goal.casefold())]
        room = _MAX_TEXT_CHARS
        for call in (
            self._task.calls.filter(ended_at__lte=self._before, lease__gt=0)
            .order_by("ended_at")
            .iterator(20)
        ):
            content = Content.of_call(call)
            result = [
                content.result,
                content.mcp_result and content.whole_text,
                call.upstream_message,
                call.reply_headers,
            ]
            text = "\n".join(_text(scalar) for _, scalar in scalars(result))
            seen.append((call, text))
            if (room := room - len(text)) < 0:
                break
        return seen


def _text(scalar: Any) -> str:
    if scalar is None or isinstance(scalar, bool):
        return ""
    scalar = simplest(scalar)
    return str(
        int(scalar) if isinstance(scalar, float) and scalar.is_integer() else scalar
    ).casefold()
