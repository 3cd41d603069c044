"""Estimate a condition's work before it starts, since CEL cannot be interrupted.

CEL stops a condition at the 10,000th round of its loops, but does not limit what one round or one
function does. Work multiplies where a loop reads an argument in every round, and where one argument
is searched for, or put into, another. The binding gives no syntax tree, so we read the source.
"""

import ast
import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import re2

from registry.policy.schema_costs import size_of

MAX_ROUNDS = 9_999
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
_PATH = r"args\b((?:\.\w+\b(?!\s*\())*)"
# With what comes before and after it, which may take only its size or one element.
_ARGUMENT = re.compile(rf"(\bsize\(\s*)?\b{_PATH}(\s*\[|\s*\)|\.size\(\))?")
_PLAIN_ARGUMENT = re.compile(rf"\s*{_PATH}\s*")
_PRESENCE_TEST = re.compile(r"\bhas\(args(?:\.\w+)+\)|\bin\s+args\b(?!\s*[.\[])")


Part = Literal["whole", "element", "size"]


class ArgumentSizes:
    """Measure a call's arguments, each when a condition first needs its size."""

    def __init__(self, arguments: dict[str, Any]) -> None:
        self._arguments = arguments
        self.at = functools.cache(self._at)

    def value(self, path: str) -> Any:
        """Return the value at a path such as `.order.lines`, or all the arguments for no path."""
        value: Any = self._arguments
        for name in path.split(".")[1:]:
            value = value.get(name) if isinstance(value, dict) else None
        return value

    def _at(self, path: str, part: Part = "whole") -> int:
        """Count the characters that are read to get this part of the value at a path."""
        value = self.value(path)
        if part == "whole" or not isinstance(value, dict | list):
            return size_of(value)
        elements = value.values() if isinstance(value, dict) else value
        return max(map(size_of, elements), default=1) if part == "element" else 1

    @cached_property
    def items(self) -> tuple[int, int]:
        """Return how many items and keys there are to loop over, and the size of the largest."""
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
    """This says which arguments a piece of source reads, and whether it reads a loop's item."""

    paths: list[tuple[str, Part]]
    reads_item: bool

    def __bool__(self) -> bool:
        return bool(self.paths or self.reads_item)

    def chars(self, sizes: ArgumentSizes) -> int:
        return sum(sizes.at(*each) for each in self.paths) + (
            sizes.items[1] if self.reads_item else 0
        )


class ConditionCost:
    """Find the places in a condition where work multiplies. Most conditions have none."""

    def __init__(self, source: str) -> None:
        code = _PRESENCE_TEST.sub(lambda test: " " * len(test[0]), code_of(source))
        self._code = code
        self._bodies = [(m[1], m.end(), _closing(code, m.end())) for m in _LOOP.finditer(code)]
        self._in_loops = [
            (self._range_of(loop.start()), reading)
            for loop, (_, first, last) in zip(_LOOP.finditer(code), self._bodies, strict=True)
            if (reading := self._reading(first, last))
        ]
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
        return _Reading([(m[2], _part_read(m)) for m in _ARGUMENT.finditer(piece)], reads_item)

    def _range_of(self, dot: int) -> str | None:
        """Return the path of the argument that an outermost loop plainly goes through, if any."""
        is_nested = any(first <= dot < last for _, first, last in self._bodies)
        plain = _PLAIN_ARGUMENT.fullmatch(self._code, _subject_start(self._code, dot), dot)
        return plain[1] if plain and not is_nested else None

    def _function_readings(self) -> Iterator[tuple[float, _Reading, _Reading]]:
        """Yield each function's rate, with what its subject and its argument read."""
        for call in _FUNCTION.finditer(self._code):
            end = _closing(self._code, call.end())
            dot = len(self._code[: call.start()].rstrip()) - 1
            if self._code[dot : dot + 1] == "." and dot >= 0:
                subject, rest = self._reading(_subject_start(self._code, dot), dot), call.end()
            else:
                rest = _closing(self._code, call.end(), or_comma=True)
                subject = self._reading(call.end(), rest)
            if argument := self._reading(rest, end):
                yield _FUNCTIONS[call[1]], subject, argument

    def is_too_high(self, sizes: ArgumentSizes) -> bool:
        chars = 0.0
        for rate, subject, argument in self._in_functions:
            # Over a loop's rounds, its items add up to at most all the arguments.
            is_one_text = subject.paths and not subject.reads_item
            text = subject.chars(sizes) if is_one_text else sizes.at("")
            chars += rate * text * argument.chars(sizes)
        if self._in_loops or self._pattern_size:
            most = min(MAX_ROUNDS, sizes.at("") if self._splits_text else sizes.items[0])
            chars += most * self._pattern_size
            for path, reading in self._in_loops:
                items = None if path is None else sizes.value(path)
                rounds = min(most, len(items)) if isinstance(items, dict | list) else most
                chars += rounds * reading.chars(sizes)
        return chars > MAX_CHARS_READ


def code_of(source: str) -> str:
    """Return a condition without its texts and comments."""
    return _LITERAL_OR_COMMENT.sub(_without_text, source)


def _part_read(argument: re.Match[str]) -> Part:
    before, after = argument[1], (argument[3] or "").strip()
    if after == ".size()" or (before and after == ")"):
        return "size"
    return "element" if after == "[" else "whole"


def _subject_start(code: str, dot: int) -> int:
    """Return where the expression begins whose method is called at `dot`."""
    depth = 0
    for position in range(dot - 1, -1, -1):
        character = code[position]
        depth += (character in ")]}") - (character in "([{")
        if depth < 0 or (depth == 0 and character in ",?:!<>=&|+-*/%"):
            return position + 1
    return 0


def _without_text(literal: re.Match[str]) -> str:
    """Blank a literal or comment, keeping every position. `args["a"]` becomes `args.a`."""
    return (f"args.{literal['name']}" if literal["name"] else "").rjust(len(literal[0]))


def _pattern_size(literal: str) -> int:
    """Return the size of a pattern once it is compiled.

    CEL's string literals are written as Python's.
    """
    try:
        return int(re2.compile(ast.literal_eval(literal)).programsize)
    except (SyntaxError, ValueError, re2.error):
        return len(literal)


def _closing(code: str, start: int, *, or_comma: bool = False) -> int:
    """Return where the bracket that is open at `start` closes, or its first argument ends."""
    depth = 1
    for position in range(start, len(code)):
        depth += (code[position] in "([{") - (code[position] in ")]}")
        if depth == 0 or (or_comma and depth == 1 and code[position] == ","):
            return position
    return len(code)
