"""Read a comparison back from CEL, by guessing at it and writing each guess."""

import itertools
import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from decimal import Decimal

from registry.policy import positions
from registry.policy.rule_builder.comparisons import (
    BETWEEN_FIELDS,
    CHANGES,
    OPERATORS,
    Comparison,
    Shape,
    Spelling,
    write,
)
from registry.policy.rule_builder.fields import (
    ARGUMENTS,
    FACTS,
    TARGET,
    USER,
    Path,
    name_of,
    possible_gaps,
    quoted,
)
from registry.policy.rule_builder.texts import text_in

_ROOTS = (ARGUMENTS, TARGET)
_TEXT = r'"(?:[^"\\]|\\.)*"'
_FACT = "|".join(map(re.escape, FACTS))
_REFERENCE = re.compile(rf"//.*|{_TEXT}|\b({ARGUMENTS}|{TARGET})((?:\[{_TEXT}\])+)|\b({_FACT})\b")
_CONSTANT = re.compile(rf"{_TEXT}|\[(?:{_TEXT}|[^\[\]\"])*\]|[\w.+-]+")


def read(sources: Sequence[str]) -> tuple[Comparison, list[Shape]] | None:
    """Return the one comparison that gives each of these for one of its fields, if there is one."""
    try:
        # A number's field keeps 0.50 as 0.5, and only a text's field shows what was typed.
        values = list(dict.fromkeys(value for source in sources for value in _values_in(source)))
        readings = [dict(_readings(source, values)) for source in sources]
    except ValueError:
        return None
    for guess in readings[0]:
        if all(guess in others for others in readings):
            shapes = [each[guess] for each in readings]
            if guess.subject in FACTS:
                return (guess, shapes) if len(shapes) == 1 else None
            names = tuple(name_of(shape.paths[0]) for shape in shapes)
            if all(map(_survives_a_form, (*names, guess.value, guess.minus))):
                return guess._replace(names=names), shapes
    return None


def _survives_a_form(text: str) -> bool:
    return text == text.strip() and len(text.splitlines()) <= 1


def _readings(source: str, values: list[str]) -> Iterator[tuple[Comparison, Shape]]:
    if not (paths := _paths(source)):
        return
    possible = [gap for path in paths for gap in possible_gaps(path)]
    or_omitted = bool(possible) and f"{possible[0].test(missing=True)} || " in source
    joint = " || " if or_omitted else " && "
    gaps = frozenset(gap for gap in possible if gap.test(missing=or_omitted) + joint in source)
    for guess, spelling in itertools.product(_guesses(paths, values), Spelling):
        guess, shape = guess._replace(or_omitted=or_omitted), Shape(paths, gaps, spelling)
        with suppress(ValueError):
            if write(guess, shape) == source:
                yield guess, shape


def _guesses(paths: tuple[Path, ...], values: list[str]) -> Iterator[Comparison]:
    subject, *others = (path[0] for path in paths)
    if not others:
        for operator in OPERATORS[subject]:
            for value in [""] if operator == CHANGES else values:
                yield Comparison(subject, (), operator, value)
    elif subject not in FACTS and others in ([USER], *([r] * n for r in _ROOTS for n in (1, 2))):
        value, minus = [*map(name_of, paths[1:]), ""][:2]
        for operator in BETWEEN_FIELDS:
            yield Comparison(subject, (), operator, value, against=others[0], minus=minus)


def _paths(source: str) -> tuple[Path, ...]:
    """Return the values that it compares, or none if a form could not name one of them."""
    named = [
        (fact,) if fact else (root, *map(json.loads, re.findall(_TEXT, keys)))
        for root, keys, fact in _REFERENCE.findall(positions.as_keys(source))
        if root or fact
    ]
    # The guards come first, and also name what holds each value.
    paths = [
        path
        for path in reversed(dict.fromkeys(reversed(named)))
        if not any(other != path and other[: len(path)] == path for other in named)
    ]
    for root, *keys in paths:
        may_have_dots = root == ARGUMENTS and len(keys) == 1
        needs_cel = any("." in key for key in keys) or positions.fault_in(keys)
        if "" in keys or (needs_cel and not may_have_dots):
            return ()
    return tuple(paths)


def _values_in(source: str) -> list[str]:
    """Return what may have been typed as the value."""
    if source.startswith("//"):
        return [source.partition("\n")[0].rpartition(": ")[2]]
    last = "".join(_CONSTANT.findall(source)[-1:])
    try:
        value = json.loads(last)
    except ValueError:
        return []
    if isinstance(value, float):
        digits = f"{Decimal(repr(value)):f}"
        return [digits.removesuffix(".0"), digits, last]
    if isinstance(value, str):
        return [value, text_in(value) or value]
    if not isinstance(value, list):
        return [last]
    texts = [item for item in value if isinstance(item, str)]
    every = ", ".join(item if isinstance(item, str) else quoted(item) for item in value)
    return [", ".join(texts), every, last]
