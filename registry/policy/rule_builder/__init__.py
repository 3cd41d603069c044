"""Write a rule's conditions as CEL, read them back, and put them into words.

A reading counts only if writing it again gives the very same CEL. So the words can never say
anything other than what the rule does.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

from plumbing.text import visible
from registry.policy.rule_builder import comparisons, hours, reading
from registry.policy.rule_builder.comparisons import Comparison
from registry.policy.rule_builder.errors import BadClause
from registry.policy.rule_builder.fields import Schemas
from registry.policy.rule_builder.fitting import shape_of
from registry.policy.rule_builder.hours import Hours

__all__ = [
    "BadClause",
    "Clause",
    "Clauses",
    "Comparison",
    "Hours",
    "Schemas",
    "build_clause",
    "describe",
    "join",
    "read_clauses",
    "split",
]

Clause = Comparison | Hours
# No clause has these inside it, as a line break in a text is written with a backslash.
_ALL, _ANY, _ANY_FIELD = ")\n&& (", ")\n|| (", ")\n  || ("


class Clauses(NamedTuple):
    parts: tuple[Clause, ...]
    needs_all: bool = True


def build_clause(clause: Clause, schemas: Schemas) -> str:
    """Write one clause as CEL that suits all of the rule's tools. Raises BadClause."""
    if isinstance(clause, Hours):
        hours.check_zone(clause.zone)
        return hours.write(clause)
    shapes = [shape_of(clause, name, schemas) for name in clause.names or [""]]
    return _joined([comparisons.write(clause, shape) for shape in shapes], _ANY_FIELD)


def join(sources: Sequence[str], *, needs_all: bool) -> str:
    return _joined(sources, _ALL if needs_all else _ANY)


def split(condition: str) -> tuple[list[str], bool]:
    """Undo `join`. The parts are whole expressions only if `read_clauses` can read them."""
    needs_all = _ANY not in condition
    return _parts(condition, _ALL if needs_all else _ANY), needs_all


def read_clauses(condition: str) -> Clauses | None:
    """Return the clauses that give exactly this condition, if there are any."""
    found = _read(condition)
    return Clauses(tuple(clause for clause, _ in found), split(condition)[1]) if found else None


def describe(condition: str) -> str:
    """Put a condition that the builder makes into words. For any other, return nothing."""
    said = [words for _, words in _read(condition)]
    if len(said) > 1:
        said = [f"({words})" if " or " in words or " and " in words else words for words in said]
    return visible((" and " if split(condition)[1] else " or ").join(said))


@functools.lru_cache(maxsize=4096)
def _read(condition: str) -> tuple[tuple[Clause, str], ...]:
    found = []
    for source in split(condition)[0]:
        if not (clause := _read_clause(source)):
            return ()
        found.append(clause)
    return tuple(found)


def _read_clause(source: str) -> tuple[Clause, str] | None:
    if span := hours.read(source):
        return span, hours.describe(span)
    if found := reading.read(_parts(source, _ANY_FIELD)):
        return found[0], comparisons.describe(*found)
    return None


def _joined(sources: Sequence[str], joint: str) -> str:
    return sources[0] if len(sources) == 1 else f"({joint.join(sources)})"


def _parts(source: str, joint: str) -> list[str]:
    is_joined = joint in source and source.startswith("(") and source.endswith(")")
    return source[1:-1].split(joint) if is_joined else [source]
