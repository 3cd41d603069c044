"""Define a sentence about a change, and the words that sentences share."""

import heapq
import operator
from collections.abc import Collection, Iterable
from decimal import Decimal
from enum import StrEnum
from itertools import takewhile
from typing import Any, NamedTuple

from pydantic_core import to_jsonable_python

from plumbing.jsontext import dumps
from plumbing.text import clip, listing
from plumbing.text import duration as duration

_NAMED = 3


class Effect(StrEnum):
    LOOSENS = "Loosens"
    MAY_LOOSEN = "May loosen"
    TIGHTENS = "Tightens"
    OTHER = "Changes"


class Sentence(NamedTuple):
    text: str
    effect: Effect = Effect.OTHER
    # The keys of the changes that it tells of.
    keys: Collection[str] = ()


def loosens_if(condition: bool) -> Effect:
    return Effect.LOOSENS if condition else Effect.TIGHTENS


def limit_effect(old: int | float | Decimal | None, new: int | float | Decimal | None) -> Effect:
    """Judge a change to a limit, of which None is no limit."""
    return loosens_if(new is None or (old is not None and new > old))


def some(names: Iterable[str]) -> str:
    return listing(sorted(names), _NAMED)


def tools_named(names: Collection[str]) -> str:
    if len(names) <= _NAMED:
        return some(names)
    # The shortest names take the least room, and tend to be the best known.
    examples = heapq.nsmallest(_NAMED, names, key=lambda name: (len(name), name))
    return f"{len(names):,} tools (such as {some(examples)})"


def verb(names: Collection[str], one: str, many: str) -> str:
    return one if len(names) == 1 else many


def apart(old: str, new: str, limit: int = 120) -> tuple[str, str]:
    """Shorten two texts so that the first place where they differ still shows."""
    start = sum(takewhile(bool, map(operator.eq, old, new)))
    if old != new and start >= limit - 1 and max(len(old), len(new)) > limit:
        old, new = (f"…{text[start - limit // 2 :]}" for text in (old, new))
    return clip(old, limit), clip(new, limit)


def values(old: Any, new: Any) -> tuple[str, str]:
    return apart(value(old), value(new))


def value(setting: Any) -> str:
    if isinstance(setting, Decimal):
        return f"{setting:f}"
    if isinstance(setting, float) and setting.is_integer():
        setting = int(setting)
    return "not set" if setting is None else dumps(to_jsonable_python(setting))
