"""Find the arguments that would be sent under a name which an upstream may read as another's.

Rules and reviewers would see one value for that name, and the upstream would use another.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from typing import Any

from plumbing.text import clip
from registry.policy import http_styles
from registry.policy.http_binding import HttpSpec
from registry.policy.http_fields import BRACKETS, Field, NameTree, fields_of, folded, json_fields
from registry.policy.schema_places import SchemaPlace, root_place

# Each bracket counts as one more. This bounds the work on names that a model chose.
MAX_UNDECLARED_NAMES = 10_000
_TOO_MANY = f"is past the limit of {MAX_UNDECLARED_NAMES:,} names that the tool does not declare."
_FIXED = "would be sent under a name that the policy sets"
# Servers disagree about any other use of brackets: to PHP, `a[b` is `a_b`.
_WELL_FORMED = re.compile(r"[^\[\]]++(?:\[[^\[\]]*+\])*+|")


def clashes(
    http: HttpSpec,
    arguments: dict[str, Any],
    schema: dict[str, Any],
    *,
    fixed: Collection[str],
    withheld: Collection[str],
) -> Iterator[tuple[str, str]]:
    """Yield such arguments, and what the model should be told.

    `arguments` has the `fixed` ones. The upstream keeps the `withheld` names from models, whether
    or not this tool sends them.
    """
    if not (http.has_fields or http.parameters or fixed or withheld):
        return
    root = root_place(schema)
    declared: dict[str, list[Field]] = defaultdict(list)
    written: dict[str, list[Field]] = defaultdict(list)
    undeclared = 0
    for place, field in fields_of(http, arguments, root, fixed):
        declared[place] += [field] if field.is_declared else []
        for each in field.written():
            written[place].append(each)
            undeclared += 0 if each.is_declared else 1 + each.name.count("[")
            if undeclared > MAX_UNDECLARED_NAMES:
                yield field.argument, _TOO_MANY
                return
    for place, fields in written.items():
        yield from map(_told, _clashes_among(fields, declared[place]))
    if fixed or withheld:
        merged = [*written.pop("query", []), *written.pop("body", [])]
        merged += json_fields(http, arguments, root, fixed)
        merged += (field for fields in written.values() for field in fields if field.parent)
        yield from map(_told, _fixed_elsewhere(merged, root, fixed, withheld))


def _told(clash: tuple[Field, str]) -> tuple[str, str]:
    field, fault = clash
    subject = f'has the key "{clip(field.name, 80)}", which ' if field.is_key else ""
    return field.argument, f"{subject}{fault}."


def _fixed_elsewhere(
    merged: list[Field], root: SchemaPlace, fixed: Collection[str], withheld: Collection[str]
) -> Iterator[tuple[Field, str]]:
    """Find a fixed name in any part of the request, since many servers merge query and body."""

    def named(names: Collection[str]) -> NameTree:
        return _fixed_names(Field(name, name, "", root, "repeat", is_fixed=True) for name in names)

    defaults, sent, own = named(withheld), _fixed_names(merged), named(fixed)
    for field in (each for each in merged if not each.is_fixed):
        # An API that declares one name in two places tells the two apart.
        trees = [defaults] if field.is_declared and not field.parent else [defaults, sent, own]
        if any(any(tree.overlapping(field.steps, field.nested)) for tree in trees):
            yield field, _FIXED


def _fixed_names(fields: Iterable[Field]) -> NameTree:
    tree = NameTree()
    for field in (each for each in fields if each.is_fixed):
        for name, _ in http_styles.pairs(field.name, field.value, field.style, field.explode):
            tree.add(replace(field, name=name))
    return tree


def _clashes_among(written: list[Field], declared: list[Field]) -> Iterator[tuple[Field, str]]:
    fixed, taken = _fixed_names(written), NameTree()
    # A declared name is taken even when it is not sent, since rules know it by its argument.
    for field in (*declared, *(each for each in written if each.parent and each.is_declared)):
        taken.add(field)
    for field in sorted(written, key=lambda each: not each.is_declared):
        if field.is_fixed:
            continue
        if not field.is_declared and not _WELL_FORMED.fullmatch(field.name):
            yield field, "has brackets that the tool could misread"
        elif fault := _bad_key(field.nested, field.schema):
            yield field, fault
        elif any(fixed.overlapping(field.steps, field.nested)):
            yield field, _FIXED
        elif any(_rivals(field, taken)):
            yield field, "could be taken for an argument of its own, or for a part of one"
        elif not field.is_declared:
            taken.add(field)


def _rivals(field: Field, taken: NameTree) -> Iterator[Field]:
    for other in taken.overlapping(field.steps, field.nested if field.is_declared else None):
        if other is field or other is field.parent:
            continue
        # Free names such as `id` and `_id` are the caller's data, and differ as they would in JSON.
        if not (field.is_declared or other.is_declared) and not _spelt_alike(field, other):
            continue
        # An upstream that declares both `ids` and `ids[]`, or `page` and `page[size]`, tells them
        # apart. It cannot do so for one name, or for the keys that a model puts under a name.
        if (
            not field.is_declared
            or (isinstance(field.nested, dict | list) and len(other.steps) > len(field.steps))
            or (other.name == field.name and _displaces(field, other))
        ):
            yield other


def _spelt_alike(field: Field, other: Field) -> bool:
    """Say whether two names are the same, or one is the other with more in brackets."""
    steps = ([step for step in BRACKETS.split(each.name) if step] for each in (field, other))
    return all(one == two for one, two in zip(*steps, strict=False))


def _displaces(field: Field, other: Field) -> bool:
    if not (field.is_key or other.is_key) and (
        other.argument == field.argument or (field.may_repeat and other.may_repeat)
    ):
        return False
    return other.value is not None or field.parent is not None


def _bad_key(value: Any, schema: SchemaPlace) -> str | None:
    """Describe a key that would not be read as itself once it is put in brackets."""
    if isinstance(value, dict):
        free = [key for key in value if not schema.mentions(key)]
        if any(not key or BRACKETS.search(key) for key in free):
            return "cannot hold a key that is empty or has [ or ] in it"
        if not schema.folded_names.isdisjoint(map(folded, free)):
            return "cannot hold a key that differs from a declared one only in case or separators"
    for key, item in http_styles.entries(value) if isinstance(value, dict | list) else ():
        if isinstance(item, dict | list) and (fault := _bad_key(item, schema.inside(key))):
            return fault
    return None
