"""Cut a long result, and say what was left out."""

import re
from collections.abc import Container
from typing import Any

from plumbing import jsontext
from plumbing.text import clip, counted, listing

_LONG_TEXT_CHARS = 1000
# Text up to this length may be an id, or one of a schema's constants.
_SHORT_TEXT_CHARS = 200
# Each level of an outline measures the value again.
_MAX_OUTLINE_DEPTH = 6
_HEADING = re.compile(r"^#{1,6} +(.{1,200})", re.MULTILINE)


def as_text(value: Any) -> str:
    return value if isinstance(value, str) else jsontext.dumps(value)


def _size(value: Any) -> int:
    """Return the length of a value's JSON."""
    # Python writes the other scalars at the same length, and many times sooner.
    return len(jsontext.dumps(value) if isinstance(value, str | dict | list) else str(value))


def excerpt(value: Any, limit: int, *, more_unread: bool = False) -> str | None:
    """Return the start of a result over `limit`, with a marker, or None if all of it fits."""
    text = as_text(value)
    if len(text) <= limit and not more_unread:
        return None
    left_out = counted(max(0, len(text) - limit), "character")
    if more_unread:
        left_out = f"at least {left_out}"
    outline = _text_outline(text[limit:]) if isinstance(value, str) else _outline(value, limit)
    return (
        f"{text[:limit]}\n[truncated at the limit of {limit} characters. "
        f"Left out: {left_out}; {' '.join(clip(outline, 300).split())}.]"
    )


def _text_outline(rest: str) -> str:
    lines = counted(rest.count("\n") + 1, "line")
    headings = [clip(heading.strip(), 40) for heading in _HEADING.findall(rest)]
    return f"{lines}, with the headings {listing(headings, 5)}" if headings else lines


def _outline(value: Any, room: int, depth: int = 0) -> str:
    """Describe which parts of `value` lie beyond the first `room` characters of its JSON."""
    if not isinstance(value, dict | list) or depth == _MAX_OUTLINE_DEPTH:
        return "the rest of the value"
    entries = list(value.items()) if isinstance(value, dict) else list(enumerate(value))
    room -= 1
    whole = 0
    for key, item in entries:
        label = len(jsontext.dumps(key)) + 2 if isinstance(value, dict) else 0
        size = label + _size(item)
        if size > room:
            room -= label
            break
        room -= size + 2
        whole += 1
    if isinstance(value, list):
        first = value[0] if value else None
        keys = f", each with {_names(list(first))}" if isinstance(first, dict) and first else ""
        return f"{len(value) - whole:,} of {counted(len(value), 'item')}{keys}"
    if whole == len(entries):
        return "the closing bracket"
    (key, item), later = entries[whole], [name for name, _ in entries[whole + 1 :]]
    rest = f"; then {_names(later)}" if later else ""
    return f"in {_names([key])}, {_outline(item, room, depth + 1)}{rest}"


def _names(keys: list[Any]) -> str:
    return listing((clip(str(key), 30) for key in keys), 8)


def pruned(value: Any, room: int) -> Any:
    """Return about the first `room` characters of `value`, as JSON with no id cut short."""
    if not isinstance(value, dict | list):
        return value[:room] if isinstance(value, str) else value
    return _start_of(value, room)[0]


def _start_of(value: dict[str, Any] | list[Any], room: int) -> tuple[Any, int | None]:
    """Return what fits of `value`, and the room left, which is None if something was cut."""
    kept = []
    left: int | None = room if value else room - 2
    for key, item in value.items() if isinstance(value, dict) else enumerate(value):
        room -= len(jsontext.dumps(key)) + 4 if isinstance(value, dict) else 2
        if isinstance(item, dict | list):
            start, left = _start_of(item, room)
            kept.append((key, start))
        elif (left := room - _size(item)) >= 0:
            kept.append((key, item))
        elif room > _LONG_TEXT_CHARS:
            # Only long text is cut: the start of an id would be another id.
            kept.append((key, pruned(item, room)))
        if left is None or left < 0:
            left = None
            break
        room = left
    return dict(kept) if isinstance(value, dict) else [item for _, item in kept], left


def shrunk(value: Any, room: int, required: Container[str]) -> Any:
    """Return `value` if its JSON fits `room`, or else a start of it that has the same shape.

    Unlike `pruned` it keeps every `required` key, so that it still fits an output schema.
    """
    return value if len(jsontext.dumps(value)) <= room else _shrink(value, room, required)[0]


def _shrink(value: Any, room: int, required: Container[str]) -> tuple[Any, int]:
    """Return what is kept of `value`, and the room left, which is negative if something was cut."""
    if isinstance(value, dict):
        kept = {}
        for key, item in value.items():
            if len(key) <= room or key in required:
                kept[key], room = _shrink(item, room - len(key) - 6, required)
            else:
                room = -1
        return kept, room
    if isinstance(value, list):
        items: list[Any] = []
        for item in value:
            if room < 0:
                break
            start, room = _shrink(item, room - 2, required)
            # Half a record could be taken for a whole one.
            if room >= 0 or not items:
                items.append(start)
        return items, room
    size, least = _size(value), max(room, _SHORT_TEXT_CHARS)
    if isinstance(value, str) and len(value) > least:
        return f"{value[:least]}\n[truncated: the rest of this text was left out]", -1
    return value, room - size
