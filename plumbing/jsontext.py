"""Read and write JSON that means the same to every reader.

Parsers disagree about repeated keys, NaN and very large numbers, so what a reviewer sees could
differ from what a tool receives. `loads` leaves a `Flaw` in place of each such value, which lets
the caller fail only the part of a document that holds one.
"""

import functools
import hashlib
import io
import json
import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from plumbing.text import UNSTORABLE, clip, path_label, storable

MAX_DEPTH = 64
_MAX_INDENTATION_CHARS = 100_000


class BadJSON(ValueError):
    """The text is not JSON. The message says why, and quotes none of it."""


@dataclass(frozen=True)
class Flaw:
    """A flaw stands where the text held something that has no single meaning."""

    reason: str


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result = dict(pairs)
    if len(result) < len(pairs):
        for key, count in Counter(key for key, _ in pairs).items():
            if count > 1:
                result[key] = Flaw("is given more than once")
    return result


def _integer(text: str) -> int | Flaw:
    if len(text) <= 20 and -(2**63) <= (number := int(text)) < 2**63:
        return number
    return Flaw("is an integer beyond 64 bits; send it as a string")


def _float(text: str) -> float | Flaw:
    number = float(text)
    return number if math.isfinite(number) else Flaw("is not a finite number")


def _long_integer(text: str) -> int | Flaw:
    return int(text) if len(text) <= 100 else Flaw("is an integer of more than 100 digits")


DECODER, _LONG_DECODER = (
    json.JSONDecoder(
        object_pairs_hook=_object, parse_int=integer, parse_float=_float, parse_constant=_float
    )
    for integer in (_integer, _long_integer)
)


def loads(text: str, *, long_integers: bool = False) -> Any:
    try:
        return (_LONG_DECODER if long_integers else DECODER).decode(text)
    except json.JSONDecodeError as error:
        cause = error.msg.removesuffix(" at")
        raise BadJSON(f"{cause} at line {error.lineno}, column {error.colno}") from None
    except RecursionError:
        raise BadJSON(f"nested deeper than {MAX_DEPTH} levels") from None


def find_flaw(value: Any, *, allow_nul: bool = False) -> str | None:
    """Describe the first part of `value` that cannot be passed on faithfully."""

    def check_text(text: str) -> str | None:
        found = UNSTORABLE.search(text.replace("\0", "") if allow_nul else text)
        if not found:
            return None
        return "a NUL character" if found[0] == "\0" else "a lone surrogate, which is not Unicode"

    def walk(node: Any, path: tuple[str | int, ...]) -> tuple[tuple[str | int, ...], str] | None:
        if isinstance(node, Flaw):
            return path, node.reason
        if isinstance(node, str) and (bad := check_text(node)):
            return path, f"contains {bad}"
        if not isinstance(node, dict | list):
            return None
        if len(path) >= MAX_DEPTH:
            return path[:1], f"is nested deeper than {MAX_DEPTH} levels"
        for key, child in node.items() if isinstance(node, dict) else enumerate(node):
            if isinstance(key, str) and (bad := check_text(key)):
                return path, f"has a key that contains {bad}"
            if found := walk(child, (*path, key)):
                return found
        return None

    found = walk(value, ())
    return found and f"{path_label(found[0]) or 'the value'} {found[1]}"


def dumps(value: Any, *, indent: int | None = None, sort_keys: bool = False) -> str:
    """Write readable JSON that is always valid UTF-8 and free of raw NUL.

    A long value is left on one line if indenting it would make it many times longer.
    """
    text = _encoder(None, sort_keys).encode(value)
    if indent is not None:
        pieces = _encoder(indent, sort_keys).iterencode(value)
        text = _joined(pieces, limit=_MAX_INDENTATION_CHARS + 4 * len(text)) or text
    # The encoder escapes NUL itself.
    return text if text.isascii() else storable(text)


def _joined(pieces: Iterable[str], *, limit: int) -> str | None:
    text = io.StringIO()
    for piece in pieces:
        if (limit := limit - text.write(piece)) < 0:
            return None
    return text.getvalue()


@functools.cache
def _encoder(indent: int | None, sort_keys: bool) -> json.JSONEncoder:
    options: dict[str, Any] = {"indent": indent, "sort_keys": sort_keys}
    return json.JSONEncoder(ensure_ascii=False, allow_nan=False, **options)


def sketch(value: Any, *, sort_keys: bool = False) -> str:
    """Write a value that may hold flaws as text, for the record."""
    try:
        return storable(
            json.dumps(
                value, ensure_ascii=False, sort_keys=sort_keys, default=lambda f: f"<{f.reason}>"
            )
        )
    except RecursionError:
        return "<nested too deeply>"


def holds_nul(value: Any) -> bool:
    return "\\u0000" in json.dumps(value).replace("\\\\", "")


def brief(value: Any, limit: int = 80) -> str:
    return clip(dumps(value), limit)


def digest(value: Any) -> str:
    """Return a hash that is the same for equal values, whatever the order of their keys."""
    return hashlib.sha256(dumps(value, sort_keys=True).encode()).hexdigest()


def type_name(value: Any) -> str:
    names = {
        type(None): "null",
        bool: "boolean",
        int: "integer",
        str: "string",
        list: "array",
        dict: "object",
    }
    return names.get(type(value), "number")


def parse_if_json(text: str) -> Any:
    """Parse the text if it is JSON.

    JSON that parsing would alter, such as NaN or a repeated key, stays text.
    """
    try:
        value = loads(text, long_integers=True)
    except BadJSON:
        return text
    return text if find_flaw(value, allow_nul=True) else value
