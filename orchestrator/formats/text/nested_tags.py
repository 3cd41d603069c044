"""Read the arguments of MiniMax M3, which writes each key as a tag and each list as `item` tags."""

import re
from typing import Any

from orchestrator.formats.text.cursor import Cursor, Unreadable, add_once
from plumbing import jsontext

# This special token stands before every tag, so a value needs no escaping.
_MARK = "]<]minimax[>["
BEFORE_TAG = re.escape(_MARK)
_END = f"{_MARK}</invoke>"
ITEM = "item"
_KEY = r"(?!/)(?P<key>[^<>\n]{1,256})"
_OPENER = re.compile(rf"{BEFORE_TAG}<{_KEY}>")
_CLOSER = re.compile(rf"{BEFORE_TAG}</{_KEY}>")


def read_arguments(cursor: Cursor) -> dict[str, Any]:
    """Return the arguments, in which every scalar is text and an empty tag is an empty list."""
    start = cursor.position
    try:
        return _as_object(_children(cursor, "invoke", 0))
    except Unreadable:
        # A value may quote other calls with their closing tags, but those lack the mark.
        end = cursor.text.find(_END, max(start, cursor.position - len(_END)))
        cursor.position = end if end >= 0 else len(cursor.text)
        raise


def _children(cursor: Cursor, parent: str, depth: int) -> list[tuple[str, Any]]:
    if depth > jsontext.MAX_DEPTH:
        raise Unreadable("it is nested too deeply")
    children = []
    while tag := cursor.take(_OPENER):
        children.append((tag["key"], _value(cursor, tag["key"], depth + 1)))
    _close(cursor, parent)
    return children


def _value(cursor: Cursor, key: str, depth: int) -> Any:
    start = cursor.position
    if cursor.peek(_OPENER):
        children = _children(cursor, key, depth)
        is_list = all(name == ITEM for name, _ in children)
        return [value for _, value in children] if is_list else _as_object(children)
    end = cursor.text.find(_MARK, start)
    cursor.position = end if end >= 0 else len(cursor.text)
    _close(cursor, key)
    return cursor.text[start:end] or []


def _close(cursor: Cursor, key: str) -> None:
    if cursor.need(_CLOSER, "a closing tag")["key"] != key:
        raise Unreadable("a closing tag does not match its opening tag")


def _as_object(children: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in children:
        add_once(found, key, value)
    return found
