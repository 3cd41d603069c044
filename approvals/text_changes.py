"""Find the changes to text that a held call stands for, to show them as diffs."""

import itertools
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from orchestrator.models import Call
from plumbing.changes import DiffLine, Effort, diff
from plumbing.gist import name_of
from plumbing.jsonwalk import Path, flatten
from plumbing.text import is_long

MAX_SHOWN, _MAX_TEXTS_COMPARED, _MAX_LINES = 50, 10, 3000
# An argument with such a name replaces a text, even if it is short or empty.
_WHOLE_TEXTS = ("content", "contents", "text", "body")
_OLD = re.compile(r"^(old|Old)")


class TextChange(NamedTuple):
    title: str
    lines: list[DiffLine]
    # The number of further lines for which there is no room.
    more: int


def text_changes(calls: Iterable[Call]) -> list[TextChange]:
    """Return the diffs of a call or a batch's items, as far as one page has room for them."""
    changes, effort, room = [], Effort(), _MAX_LINES
    found = ((call, *change) for call in calls for change in _changed_texts(call))
    for call, title, before, after in itertools.islice(found, MAX_SHOWN):
        lines, item = diff(before, after, effort), f"Item {call.index}: " * bool(call.batch_id)
        changes.append(TextChange(item + title, lines[:room], len(lines[room:])))
        room -= len(lines[:room])
    return changes


def _changed_texts(call: Call) -> Iterator[tuple[str, str, str]]:
    texts = _texts(call.arguments)
    return itertools.chain(_by_reviewer(call, texts), _replacements(texts), _to_target(call, texts))


def _texts(arguments: Any) -> dict[Path, str]:
    return {path: value for path, value in flatten(arguments) if path and isinstance(value, str)}


def _by_reviewer(call: Call, texts: dict[Path, str]) -> Iterator[tuple[str, str, str]]:
    for path, before in _texts(call.unedited or {}).items():
        if (after := texts.get(path, "")) != before and (is_long(before) or is_long(after)):
            yield f"A reviewer edited {name_of(path)}", before, after


def _pairs(texts: dict[Path, str]) -> Iterator[tuple[Path, Path]]:
    """Yield the paths of texts such as `oldText` and `newText`, which stand side by side."""
    for *parent, name in texts:
        other = _OLD.sub(lambda old: "new" if old[0] == "old" else "New", str(name))
        if other != str(name) and (*parent, other) in texts:
            yield (*parent, name), (*parent, other)


def _replacements(texts: dict[Path, str]) -> Iterator[tuple[str, str, str]]:
    for old, new in _pairs(texts):
        yield f"From {name_of(old)} to {name_of(new)}", texts[old], texts[new]


def _to_target(call: Call, texts: dict[Path, str]) -> Iterator[tuple[str, str, str]]:
    """Pair each long argument with the preview's text of the same name, or with a similar one."""
    current = dict(itertools.islice((call.preview or {}).get("texts", {}).items(), MAX_SHOWN))
    paired = set(itertools.chain(*_pairs(texts)))
    names = {*_WHOLE_TEXTS, *(label.rpartition(".")[2] for label in current)}
    written = [
        p for p, text in texts.items() if (is_long(text) or p[-1] in names) and p not in paired
    ]
    for path in written[:_MAX_TEXTS_COMPARED] if current else ():
        named = [label for label in current if label.rpartition(".")[2] == path[-1]]
        label = max(named or current, key=lambda each: _likeness(current[each], texts[path]))
        # A preview that has one text is about that text, such as a file.
        is_the_text = len(current) == 1 and label.rpartition(".")[2] in (
            "",
            "result",
            *_WHOLE_TEXTS,
        )
        if named or is_the_text or _likeness(current[label], texts[path]) >= 0.5:
            yield (
                f"{name_of(path)}, against {f'{label} in ' * bool(label)}the preview",
                current[label],
                texts[path],
            )


def _likeness(one: str, other: str) -> float:
    words, others = set(one.split()), set(other.split())
    return len(words & others) / max(1, min(len(words), len(others)))
