"""Read values at a position in a text: JSON, and the looser literals of Python and Gemma.

Nothing is evaluated. Python's own parser would refuse a tool named `get-order` or an argument named
`from`, would round numbers, and can run out of memory on a deeply nested text.
"""

import re
from collections.abc import Iterator
from functools import cache
from typing import Any

from plumbing import jsontext
from plumbing.errors import Problem

# A step is one look for a sign, and a value takes a few of them. JSON's own decoder takes none.
_MAX_STEPS = 200_000
_SPACE = re.compile(r"\s+")
_QUOTE = re.compile(r"""<\|"\|>|<escape>|'''|\"\"\"|['"]""")
_QUOTED = {
    quote: re.compile(rf"(?s)((?:\\.|(?!{quote})[^\\])*+){quote}")
    for quote in ("'''", '"""', "'", '"')
}
_ESCAPE = re.compile(
    r"(?s)\\(?:x[0-9a-fA-F]{2}|u[0-9a-fA-F]{4}|U00(?:0[0-9a-fA-F]|10)[0-9a-fA-F]{4}|.)"
)
_ESCAPED = dict(zip("ntrbf\\'\"\n", [*"\n\t\r\b\f\\'\"", ""], strict=True))
_NUMBER = re.compile(r"-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?(?:[eE][+-]?[0-9]+)?")
_CONSTANTS = {"true": True, "false": False, "null": None, "none": None}
_CONSTANT = re.compile(rf"(?ai:{'|'.join(_CONSTANTS)})\b")
_KEY = re.compile(r"[\w$@.-]{1,200}")


class Unreadable(ValueError):
    """The text at the cursor is not what its notation allows. The message says what is missing."""


class Steps:
    """This counts the work of reading. Cursors share one, so that it bounds them together."""

    def __init__(self) -> None:
        self._left = _MAX_STEPS

    def spend(self) -> None:
        self._left -= 1
        if self._left < 0:
            raise Problem(
                f"The calls in the text take over {_MAX_STEPS:,} steps to read, so none of them "
                "was run. Send fewer values at once."
            )


class Cursor:
    def __init__(self, text: str, steps: Steps) -> None:
        self.text = text
        self.position = 0
        self.steps = steps

    def peek(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        """Pass over white space, and match what comes then."""
        self.steps.spend()
        self._pass_space()
        return pattern.match(self.text, self.position)

    def take(self, wanted: re.Pattern[str] | str) -> re.Match[str] | None:
        """Move past a pattern, or an exact text, if it comes next."""
        found = self.peek(_exactly(wanted) if isinstance(wanted, str) else wanted)
        self.position = found.end() if found else self.position
        return found

    def need(self, wanted: re.Pattern[str] | str, what: str) -> re.Match[str]:
        if found := self.take(wanted):
            return found
        raise Unreadable(f"expected {what}")

    def json(self) -> Any:
        self._pass_space()
        try:
            value, self.position = jsontext.DECODER.raw_decode(self.text, self.position)
        except (ValueError, RecursionError) as error:
            self.position = max(self.position, getattr(error, "pos", len(self.text)))
            raise Unreadable("it is not valid JSON") from None
        return value

    def literal(self, depth: int = 0) -> Any:
        if depth > jsontext.MAX_DEPTH:
            raise Unreadable(f"it is nested deeper than {jsontext.MAX_DEPTH} levels")
        if number := self.take(_NUMBER):
            return jsontext.loads(number[0])
        if quote := self.take(_QUOTE):
            return self._string(quote[0])
        if constant := self.take(_CONSTANT):
            return _CONSTANTS[constant[0].lower()]
        if self.take("{"):
            return self.pairs(":", "}", depth)
        end = "]" if self.take("[") else ")" if self.take("(") else None
        if end is None:
            raise Unreadable("expected a literal value, such as a number or a quoted string")
        return [self.literal(depth + 1) for _ in self._until(end)]

    def pairs(self, sign: str, end: str, depth: int = 0) -> dict[str, Any]:
        """Read names with their values, up to the closing bracket."""
        found: dict[str, Any] = {}
        for _ in self._until(end):
            quote = self.take(_QUOTE)
            name = self._string(quote[0]) if quote else self.need(_KEY, "a name")[0]
            self.need(sign, f"each value after its name and {sign}")
            add_once(found, name, self.literal(depth + 1))
        return found

    def _pass_space(self) -> None:
        if space := _SPACE.match(self.text, self.position):
            self.position = space.end()

    def _until(self, end: str) -> Iterator[None]:
        """Yield once before each item of a list that is separated by commas."""
        while not self.take(end):
            yield
            if not self.take(","):
                self.need(end, f"a comma or {end}")
                return

    def _string(self, quote: str) -> str:
        start = self.position
        if quote not in _QUOTED and (end := self.text.find(quote, start)) >= 0:
            # Gemma's quotes are tokens of their own, so it escapes nothing.
            self.position = end + len(quote)
            return self.text[start:end]
        if quote in _QUOTED and (found := _QUOTED[quote].match(self.text, start)):
            self.position = found.end()
            halves = _ESCAPE.sub(_unescaped, found[1]).encode("utf-16", "surrogatepass")
            return halves.decode("utf-16", "surrogatepass")
        raise Unreadable("a string does not end")


@cache
def _exactly(text: str) -> re.Pattern[str]:
    return re.compile(re.escape(text))


def add_once(found: dict[str, Any], name: str, value: Any) -> None:
    found[name] = jsontext.Flaw("is given more than once") if name in found else value


def whole_value(text: str, steps: Steps) -> Any:
    """Read a text that is one value, in JSON or as Python prints it."""
    try:
        return jsontext.loads(text)
    except jsontext.BadJSON:
        cursor = Cursor(text, steps)
        value = cursor.literal()
    if text[cursor.position :].strip():
        raise Unreadable("expected one value")
    return value


def _unescaped(escape: re.Match[str]) -> str:
    code = escape[0][2:]
    return chr(int(code, 16)) if code else _ESCAPED.get(escape[0][1], escape[0])
