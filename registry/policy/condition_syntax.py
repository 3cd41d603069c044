"""Read a CEL condition's outline: its comparisons with constants, and how they are joined.

The binding gives no syntax tree, so we respell the source for Python's parser, whose grammar is
close. Nothing is run, and no call is ever decided from here. What we cannot read is `Unread`.
"""

import ast
import functools
import keyword
import operator
import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from plumbing.jsontext import is_number

_TOKEN = re.compile(
    r"""//[^\n]*|[bB]?[rR](?P<raw>'''|\"\"\"|'|").*?(?P=raw)"""
    r"""|[bB]?(?P<quote>'''|\"\"\"|'|")(?:\\.|[^\\])*?(?P=quote)"""
    r"|\d+\.\d+(?:[eE][-+]?\d+)?|\w+|&&|\|\||[!=<>]=|\S",
    re.DOTALL,
)
# Python's `~` binds as tightly as CEL's `!`, which `not` does not.
_RESPELT = {"&&": "and", "||": "or", "!": "~", "true": "True", "false": "False", "null": "None"}
_OPERATORS: dict[type, str] = {
    **{ast.Eq: "==", ast.NotEq: "!=", ast.In: "in"},
    **{ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="},
}
_MIRRORED = {"==": "==", "!=": "!=", "<": ">", "<=": ">=", ">": "<", ">=": "<="}
ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
TEXT_TESTS = {"startsWith": str.startswith, "endsWith": str.endswith, "contains": str.__contains__}
# A field may be called `from`, so such words get a letter that CEL allows in no name.
_MARK = "ß"
_ROOTS = ("args", "target", "tool", "task", "user", "agent", "now")


@dataclass(frozen=True)
class Subject:
    """A subject is a variable, such as `args.amount`, perhaps put through one function."""

    path: tuple[str, ...]
    function: str = ""
    parameter: str = ""

    def __str__(self) -> str:
        name = ".".join(self.path)
        return f"{self.function}() of {name}" if self.function else name


@dataclass(frozen=True)
class Comparison:
    subject: Subject
    operator: str
    # Only `in` has more than one.
    values: tuple[Any, ...]


@dataclass(frozen=True)
class Present:
    path: tuple[str, ...]


@dataclass(frozen=True)
class Not:
    part: "Outline"


@dataclass(frozen=True)
class Joined:
    needs_all: bool
    parts: tuple["Outline", ...]


class Unread:
    """This stands for a part that could be true or false."""


Outline = bool | Comparison | Present | Not | Joined | Unread


@functools.lru_cache(maxsize=4096)
def outline(source: str) -> Outline:
    try:
        return _outline(_python(" ".join(map(_respelt, _tokens(source)))))
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return Unread()


def constant_calls(source: str) -> Iterator[tuple[str, str]]:
    """Yield each function whose one parameter is a quoted text, and that text with its quotes."""
    tokens = _tokens(source)
    for start, name in enumerate(tokens):
        match tokens[start + 1 : start + 4]:
            case ["(", text, ")"] if text[-1] in "'\"":
                yield name, text


def comparisons(part: Outline) -> Iterator[Comparison]:
    match part:
        case Comparison():
            yield part
        case Not():
            yield from comparisons(part.part)
        case Joined():
            for inner in part.parts:
                yield from comparisons(inner)


def truth(part: Outline, known: Mapping[Subject, Any]) -> bool | None:
    """Say whether it holds when these subjects have these values, or None if that depends."""
    match part:
        case bool():
            return part
        case Comparison() if part.subject in known:
            return _compare(known[part.subject], part)
        case Not():
            inner = truth(part.part, known)
            return None if inner is None else not inner
        case Joined():
            answers = {truth(inner, known) for inner in part.parts}
            if (not part.needs_all) in answers:
                return not part.needs_all
            return None if None in answers else part.needs_all
    return None


def _compare(value: Any, comparison: Comparison) -> bool | None:
    if comparison.operator in ("==", "!=", "in"):
        found = any(v == value and is_number(v) == is_number(value) for v in comparison.values)
        return found != (comparison.operator == "!=")
    [other] = comparison.values
    if comparison.operator in ORDERINGS and is_number(value) and is_number(other):
        return bool(ORDERINGS[comparison.operator](value, other))
    if comparison.operator in TEXT_TESTS and isinstance(value, str) and isinstance(other, str):
        return TEXT_TESTS[comparison.operator](value, other)
    return None


def _tokens(source: str) -> list[str]:
    return [found[0] for found in _TOKEN.finditer(source) if not found[0].startswith("//")]


def _respelt(token: str) -> str:
    if token != "in" and keyword.iskeyword(token):
        return token + _MARK
    return _RESPELT.get(token, token)


def _python(text: str) -> ast.expr:
    with warnings.catch_warnings(action="ignore"):
        return ast.parse(f"({text})", mode="eval").body


def _outline(node: ast.expr) -> Outline:
    match node:
        case ast.Constant(value=bool(value)):
            return value
        case ast.BoolOp():
            return Joined(isinstance(node.op, ast.And), tuple(map(_outline, node.values)))
        case ast.UnaryOp(op=ast.Invert()):
            return Not(_outline(node.operand))
        case ast.Compare(ops=[how], comparators=[right]):
            return _comparison(node.left, _OPERATORS[type(how)], right)
        case ast.Call(func=ast.Name(id="has"), args=[field]) if path := _path(field):
            return Present(path)
        case ast.Call(func=ast.Attribute(attr=name, value=of), args=[ast.Constant(value=str(v))]):
            if name in (*TEXT_TESTS, "matches") and (subject := _subject(of)):
                return Comparison(subject, name, (v,))
    path = _path(node)
    return Comparison(Subject(path), "==", (True,)) if path else Unread()


def _comparison(left: ast.expr, how: str, right: ast.expr) -> Outline:
    if how == "in":
        match left, right:
            case ast.Constant(value=str(key)), _ if _path(right) == ("args",):
                return Present(("args", key))
            case _, ast.List(elts=items) if subject := _subject(left):
                if (values := _constants(*items)) is not None:
                    return Comparison(subject, how, values)
        return Unread()
    for one, way, other in ((left, how, right), (right, _MIRRORED[how], left)):
        if (subject := _subject(one)) and (values := _constants(other)):
            return Comparison(subject, way, values)
    return Unread()


def _constants(*nodes: ast.expr) -> tuple[Any, ...] | None:
    try:
        values = tuple(map(ast.literal_eval, nodes))
    except (ValueError, TypeError):
        return None
    return values if all(v is None or isinstance(v, str | int | float) for v in values) else None


def _subject(node: ast.expr) -> Subject | None:
    match node:
        case ast.Call(func=ast.Name(id=name), args=[of]):
            parameter = ""
        case ast.Call(func=ast.Attribute(attr=name, value=of), args=[]):
            parameter = ""
        case ast.Call(func=ast.Attribute(attr=name, value=of), args=[ast.Constant(value=given)]):
            parameter = str(given)
        case _:
            name, of, parameter = "", node, ""
    path = _path(of)
    return Subject(path, name, parameter) if path else None


def _path(node: ast.expr) -> tuple[str, ...]:
    match node:
        case ast.Name(id=name) if name in _ROOTS:
            return (name,)
        case (
            ast.Attribute(value=above, attr=step)
            | ast.Subscript(value=above, slice=ast.Constant(value=str(step)))
        ) if path := _path(above):
            return (*path, step.removesuffix(_MARK))
    return ()
