"""Read and write JSON that means the same to every reader.

Parsers disagree about repeated keys and NaN, so what a reviewer sees could differ from what a tool
receives. `loads` leaves a `Flaw` in place of each such value, which lets the caller fail only the
part of a document that holds one.

A number is written back as it was read. It is an `int` or a `float` where that is enough, and a
`Number` elsewhere. The standard `json` module can neither make nor write a `Number`, so arguments
and results go through this module alone.
"""

import functools
import hashlib
import io
import json
import math
import secrets
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from decimal import MAX_PREC, Context, Decimal
from typing import Any, Self, TypeGuard

from plumbing.text import UNSTORABLE, clip, path_label, storable

MAX_DEPTH = 64
_CONTAINERS = (dict, list)
# Exact arithmetic costs time in proportion to these, or to their squares.
MAX_NUMBER_CHARS = 1000
MAX_EXPONENT = 1000
# Up to here, a float holds every integer.
MAX_SAFE_INTEGER = 2**53
# Add and subtract numbers in this. Python's default context rounds to 28 digits.
UNROUNDED = Context(prec=MAX_PREC)
_MAX_INDENTATION_CHARS = 100_000
# The standard encoder cannot be given a number's text, so it writes a string between these marks,
# which are then removed with the quotes. No text can imitate them, as they never leave the process.
_OPEN, _CLOSE = secrets.token_hex(16), secrets.token_hex(16)


class BadJSON(ValueError):
    """The text is not JSON. The message says why, and quotes none of it."""


@dataclass(frozen=True)
class Flaw:
    """A flaw stands where the text held something that has no single meaning."""

    reason: str


class Number(Decimal):
    """This is a JSON number that no `int` or `float` would write the same, such as `10.10`."""

    __slots__ = ("text",)
    text: str

    def __new__(cls, text: str) -> Self:
        number = super().__new__(cls, text)
        number.text = text
        return number

    def __str__(self) -> str:
        return self.text

    def __repr__(self) -> str:
        return self.text

    def __format__(self, specifier: str, /) -> str:  # type: ignore[override]
        return super().__format__(specifier) if specifier else self.text

    def __reduce__(self) -> tuple[type[Self], tuple[str]]:
        return type(self), (self.text,)


def is_number(value: Any) -> TypeGuard[int | float | Decimal]:
    return isinstance(value, int | float | Decimal) and not isinstance(value, bool)


def exact(number: int | float | Decimal) -> Decimal:
    """Return the value that a number is written with: a tenth for the float 0.1."""
    return Decimal(repr(number) if isinstance(number, float) else number)


def digits(number: int | float | Decimal) -> str:
    """Return one spelling for each value, with no exponent and no zeros that say nothing."""
    return f"{exact(number).normalize(UNROUNDED):f}" if number else "0"


def simplest(value: Any) -> Any:
    """Return a `Number` in the one spelling of its value, and anything else as it is."""
    if not isinstance(value, Number):
        return value
    if exact(double := float(value)) == value:
        return 0 if value.text == "-0" else double
    return int(value) if value == int(value) else Number(f"{value.normalize(UNROUNDED):f}")


def fits_floats(value: Any) -> bool:
    """Say whether the value has no `Number`, and no integer that a float could round."""
    unread = [value]
    for item in unread:
        kind = type(item)
        if kind is str:
            continue
        if isinstance(item, dict):
            unread += item.values()
        elif isinstance(item, list):
            unread += item
        elif isinstance(item, Decimal) or (kind is int and abs(item) > MAX_SAFE_INTEGER):
            return False
    return True


def replace_numbers(value: Any, change: Callable[[Number], Any]) -> Any:
    """Return a copy with each `Number` changed, for a library that does not know the type."""
    if isinstance(value, dict):
        return {key: replace_numbers(item, change) for key, item in value.items()}
    if isinstance(value, list):
        return [replace_numbers(item, change) for item in value]
    return change(value) if isinstance(value, Number) else value


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result = dict(pairs)
    if len(result) < len(pairs):
        for key, count in Counter(key for key, _ in pairs).items():
            if count > 1:
                result[key] = Flaw("is given more than once")
    return result


_TOO_LONG = Flaw(f"is a number of more than {MAX_NUMBER_CHARS:,} characters")
_TOO_FAR = Flaw(f"is a number with an exponent beyond {MAX_EXPONENT:,}")


def _integer(text: str) -> int | Number | Flaw:
    if len(text) > MAX_NUMBER_CHARS:
        return _TOO_LONG
    return Number(text) if text == "-0" else int(text)


def _fraction(text: str) -> float | Number | Flaw:
    if len(text) > MAX_NUMBER_CHARS:
        return _TOO_LONG
    if repr(number := float(text)) == text:
        return number
    if abs(int(text.lower().partition("e")[2] or 0)) > MAX_EXPONENT:
        return _TOO_FAR
    return Number(text)


def _float(text: str) -> float | Flaw:
    number = float(text)
    return number if math.isfinite(number) else Flaw("is not a finite number")


DECODER, _FLOAT_DECODER = (
    json.JSONDecoder(
        object_pairs_hook=_object, parse_int=integer, parse_float=fraction, parse_constant=_float
    )
    for integer, fraction in [
        (_integer, _fraction),
        (lambda text: _integer(text) or 0, _float),
    ]
)
_OWN_DECODER = json.JSONDecoder(
    parse_constant=str,
    parse_int=lambda text: Number(text) if text == "-0" else int(text),
    parse_float=lambda text: number if repr(number := float(text)) == text else Number(text),
)
_ANY_ENCODER = json.JSONEncoder(default=str)


def restore(text: str) -> Any:
    """Read what `dumps` wrote. It has no flaws to look for, so this is quicker than `loads`."""
    return _OWN_DECODER.decode(text)


def loads(text: str, *, floats: bool = False) -> Any:
    """Read JSON from outside. With `floats` it holds no `Number`, as a policy must not."""
    try:
        return (_FLOAT_DECODER if floats else DECODER).decode(text)
    except json.JSONDecodeError as error:
        cause = error.msg.removesuffix(" at")
        raise BadJSON(f"{cause} at line {error.lineno}, column {error.colno}") from None
    except RecursionError:
        raise BadJSON(f"nested deeper than {MAX_DEPTH} levels") from None


def find_flaw(value: Any, *, allow_nul: bool = False) -> str | None:
    """Describe the first part of `value` that cannot be passed on faithfully."""
    found = locate_flaw(value, allow_nul=allow_nul)
    return found and found[1]


def locate_flaw(value: Any, *, allow_nul: bool = False) -> tuple[tuple[str | int, ...], str] | None:
    """Return the path of what `find_flaw` describes, and the description."""

    def check_text(text: str) -> str | None:
        if text.isascii() and (allow_nul or "\0" not in text):
            return None
        found = UNSTORABLE.search(text.replace("\0", "") if allow_nul else text)
        if not found:
            return None
        return "a NUL character" if found[0] == "\0" else "a lone surrogate, which is not Unicode"

    def walk(node: Any, path: tuple[str | int, ...]) -> tuple[tuple[str | int, ...], str] | None:
        if isinstance(node, str):
            return (path, f"contains {bad}") if (bad := check_text(node)) else None
        if not isinstance(node, _CONTAINERS):
            return (path, node.reason) if isinstance(node, Flaw) else None
        if len(path) >= MAX_DEPTH:
            return path[:1], f"is nested deeper than {MAX_DEPTH} levels"
        for key, child in node.items() if isinstance(node, dict) else enumerate(node):
            if isinstance(key, str) and (bad := check_text(key)):
                return path, f"has a key that contains {bad}"
            if found := walk(child, (*path, key)):
                return found
        return None

    found = walk(value, ())
    return found and (found[0], f"{path_label(found[0]) or 'the value'} {found[1]}")


def dumps(value: Any, *, indent: int | None = None, sort_keys: bool = False) -> str:
    """Write readable JSON that is always valid UTF-8 and free of raw NUL.

    A long value is left on one line if indenting it would make it many times longer.
    """
    text = _encoder(None, sort_keys).encode(value)
    if indent is not None:
        pieces = _encoder(indent, sort_keys).iterencode(value)
        text = _joined(pieces, limit=_MAX_INDENTATION_CHARS + 4 * len(text)) or text
    text = _unmarked(text)
    # The encoder escapes NUL itself.
    return text if text.isascii() else storable(text)


def dumps_ascii(
    value: Any, *, compact: bool = False, default: Callable[[Any], Any] | None = None
) -> str:
    """Write JSON in ASCII alone. `default` converts what JSON lacks, as in the `json` module."""

    def write(part: Any) -> Any:
        return default(part) if default and not isinstance(part, Decimal) else _marked(part)

    separators = (",", ":") if compact else None
    return _unmarked(json.dumps(value, separators=separators, allow_nan=False, default=write))


def _joined(pieces: Iterable[str], *, limit: int) -> str | None:
    text = io.StringIO()
    for piece in pieces:
        if (limit := limit - text.write(piece)) < 0:
            return None
    return text.getvalue()


@functools.cache
def _encoder(indent: int | None, sort_keys: bool) -> json.JSONEncoder:
    options: dict[str, Any] = {"indent": indent, "sort_keys": sort_keys}
    return json.JSONEncoder(ensure_ascii=False, allow_nan=False, default=_marked, **options)


def _marked(value: Any) -> str:
    if not isinstance(value, Decimal):
        raise TypeError(f"JSON has no {type(value).__name__}.")
    if not value.is_finite():
        raise ValueError(f"JSON has no {value}.")
    return f"{_OPEN}{value}{_CLOSE}"


def _unmarked(text: str) -> str:
    return text.replace(f'"{_OPEN}', "").replace(f'{_CLOSE}"', "") if _OPEN in text else text


def sketch(value: Any, *, sort_keys: bool = False) -> str:
    """Write a value that may hold flaws as text, for the record."""

    def write(part: Any) -> str:
        return f"<{part.reason}>" if isinstance(part, Flaw) else _marked(part)

    try:
        text = json.dumps(value, ensure_ascii=False, sort_keys=sort_keys, default=write)
    except RecursionError:
        return "<nested too deeply>"
    return storable(_unmarked(text))


def holds_nul(value: Any) -> bool:
    return "\\u0000" in _ANY_ENCODER.encode(value).replace("\\\\", "")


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
        value = loads(text)
    except BadJSON:
        return text
    return text if find_flaw(value, allow_nul=True) else value
