"""Estimating a condition's work before it starts, since CEL cannot be interrupted.

CEL stops a condition after 10,000 rounds of its loops, but does not limit what one round or one
function does. Work multiplies where a loop reads an argument in every round, and where one argument
is searched for, or put into, another. The binding gives no syntax tree, so we read the source.
"""

import ast
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import re2

from registry.policy.schema_costs import size_of

MAX_ROUNDS = 10_000
MAX_CHARS_READ = 10_000_000
# What a function costs for each pair of characters, one from its subject and one from its argument.
_FUNCTIONS = {"matches": 10, "replace": 1, "join": 1} | dict.fromkeys(
    ("contains", "indexOf", "lastIndexOf", "split"), 0.002
)
_LITERAL_OR_COMMENT = re.compile(
    r"""\bargs\[["'](?P<name>\w+)["']\]|//[^\n]*|\b[bB]?[rR](?P<raw>'''|\"\"\"|'|").*?(?P=raw)"""
    r"""|(?P<quote>'''|\"\"\"|'|")(?:\\.|[^\\])*?(?P=quote)""",
    re.DOTALL,
)
_LOOP = re.compile(r"\.\s*(?:all|exists|exists_one|map|filter)\s*\(\s*(\w+)\s*,")
_FUNCTION = re.compile(rf"\b({'|'.join(_FUNCTIONS)})\s*\(")
_ARGUMENT = re.compile(r"\bargs\b((?:\.\w+\b(?!\s*\())*)")
_PRESENCE_TEST = re.compile(r"\bhas\(args(?:\.\w+)+\)|\bin\s+args\b(?!\s*[.\[])")


class ArgumentSizes:
    """The sizes of a call's arguments, each measured when a condition first needs it."""

    def __init__(self, arguments: dict[str, Any]) -> None:
        self._arguments = arguments
        self._by_path: dict[str, int] = {}

    def at(self, path: str) -> int:
        """The characters in the value at a path such as `.order.lines`, or in all for no path."""
        if path not in self._by_path:
            value: Any = self._arguments
            for name in path.split(".")[1:]:
                value = value.get(name) if isinstance(value, dict) else None
            self._by_path[path] = size_of(value)
        return self._by_path[path]

    @cached_property
    def items(self) -> tuple[int, int]:
        """How many items and keys there are to loop over, and the size of the largest."""
        count, largest = 0, 0
        unread: list[tuple[Any, bool]] = [(self._arguments, False)]
        while unread:
            value, is_measured = unread.pop()
            if isinstance(value, dict | list):
                count += len(value)
                largest = max([largest, *([] if is_measured else map(size_of, value))])
                inner = value.values() if isinstance(value, dict) else value
                unread += [(item, is_measured or isinstance(value, list)) for item in inner]
        return count, largest


@dataclass(frozen=True)
class _Reading:
    """What a piece of source reads: arguments by their paths, and perhaps a loop's item."""

    paths: list[str]
    reads_item: bool

    def __bool__(self) -> bool:
        return bool(self.paths or self.reads_item)

    def chars(self, sizes: ArgumentSizes) -> int:
        return sum(map(sizes.at, self.paths)) + (sizes.items[1] if self.reads_item else 0)


class ConditionCost:
    """The places in a condition where work multiplies. Most conditions have none."""

    def __init__(self, source: str) -> None:
        code = _LITERAL_OR_COMMENT.sub(_without_text, source)
        code = _PRESENCE_TEST.sub(lambda test: " " * len(test[0]), code)
        self._code = code
        self._bodies = [(m[1], m.end(), _closing(code, m.end())) for m in _LOOP.finditer(code)]
        self._in_loops = list(filter(None, (self._reading(a, b) for _, a, b in self._bodies)))
        self._in_functions = list(self._function_readings())
        self._splits_text = "split" in code
        # CEL compiles a pattern again in every round.
        self._pattern_size = sum(
            _pattern_size(literal[0])
            for literal in _LITERAL_OR_COMMENT.finditer(source)
            if code[: literal.start()].rstrip().endswith("matches(")
            and any(first <= literal.start() < last for _, first, last in self._bodies)
        )
        self.can_multiply = bool(self._in_loops or self._in_functions or self._pattern_size)

    def _reading(self, start: int, end: int) -> _Reading:
        piece = self._code[start:end]
        outer = [name for name, first, last in self._bodies if first < start <= last]
        reads_item = any(re.search(rf"(?<![\w.]){name}\b", piece) for name in outer)
        return _Reading(_ARGUMENT.findall(piece), reads_item)

    def _function_readings(self) -> Iterator[tuple[float, _Reading]]:
        for call in _FUNCTION.finditer(self._code):
            if reading := self._reading(call.end(), _closing(self._code, call.end())):
                yield _FUNCTIONS[call[1]], reading

    def is_too_high(self, sizes: ArgumentSizes) -> bool:
        chars = sum(rate * read.chars(sizes) * sizes.at("") for rate, read in self._in_functions)
        if self._in_loops or self._pattern_size:
            rounds = min(MAX_ROUNDS, sizes.at("") if self._splits_text else sizes.items[0])
            chars += rounds * (self._pattern_size + sum(r.chars(sizes) for r in self._in_loops))
        return chars > MAX_CHARS_READ


def _without_text(literal: re.Match[str]) -> str:
    """Blank a literal or comment, keeping every position. `args["a"]` becomes `args.a`."""
    return (f"args.{literal['name']}" if literal["name"] else "").rjust(len(literal[0]))


def _pattern_size(literal: str) -> int:
    """The size of a pattern once it is compiled. CEL's string literals are written as Python's."""
    try:
        return int(re2.compile(ast.literal_eval(literal)).programsize)
    except (SyntaxError, ValueError, re2.error):
        return len(literal)


def _closing(code: str, start: int) -> int:
    """Where the bracket that is open at `start` closes."""
    depth = 1
    for position in range(start, len(code)):
        depth += (code[position] == "(") - (code[position] == ")")
        if depth == 0:
            return position
    return len(code)
