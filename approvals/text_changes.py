"""Find the changes to text that a held call stands for, to show them as diffs."""

import itertools
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from orchestrator.models import Call
from plumbing.changes import DiffLine, diff
from plumbing.gist import name_of
from plumbing.jsonwalk import Path, flatten
from plumbing.text import is_long

_MAX_SHOWN, _MAX_TEXTS_COMPARED = 50, 10
_OLD = re.compile(r"^(old|Old)")


class TextChange(NamedTuple):
    title: str
    # This is empty if the two texts are the same.
    lines: list[DiffLine]


def text_changes(call: Call) -> list[TextChange]:
    texts = _texts(call.arguments)
    found = itertools.chain(
        _by_reviewer(call, texts), _replacements(texts), _to_target(call, texts)
    )
    item = f"Item {call.index}: " if call.batch_id else ""
    return [
        TextChange(item + title, diff(before, after))
        for title, before, after in itertools.islice(found, _MAX_SHOWN)
    ]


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
    current = dict(itertools.islice((call.preview or {}).get("texts", {}).items(), _MAX_SHOWN))
    paired = set(itertools.chain(*_pairs(texts)))
    written = [path for path, text in texts.items() if is_long(text) and path not in paired]
    for path in written[:_MAX_TEXTS_COMPARED] if current else ():
        named = [label for label in current if label.rpartition(".")[2] == path[-1]]
        label = max(named or current, key=lambda each: _likeness(current[each], texts[path]))
        # A preview that is one text and nothing else is the thing itself, such as a file.
        if named or not label or _likeness(current[label], texts[path]) >= 0.5:
            yield (
                f"From {label or 'the preview'} now to {name_of(path)}",
                current[label],
                texts[path],
            )


def _likeness(one: str, other: str) -> float:
    words, others = set(one.split()), set(other.split())
    return len(words & others) / max(1, min(len(words), len(others)))
