"""Find the arguments that would be sent under a name which an upstream may read as another's.

Rules and reviewers would see one value for that name, and the upstream would use another. Servers
read `a[b]` as a part of `a`, and `a[]` as `a`. Many also overlook letter case and separators.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from plumbing.text import clip, fold_name
from registry.policy import http_styles
from registry.policy.http_binding import HttpSpec
from registry.policy.schema_places import SchemaPlace, root_place

# Each bracket counts as one more. This bounds the work on names that a model chose.
MAX_UNDECLARED_NAMES = 10_000
_TOO_MANY = f"is past the limit of {MAX_UNDECLARED_NAMES:,} names that the tool does not declare."
_BRACKETS = re.compile(r"[\[\]]+")
# Servers disagree about any other use of brackets: to PHP, `a[b` is `a_b`.
_WELL_FORMED = re.compile(r"[^\[\]]++(?:\[[^\[\]]*+\])*+|")


@dataclass(frozen=True, eq=False)
class _Field:
    """A field is one name in a request, with the value that is written under it."""

    argument: str
    name: str
    value: Any
    schema: SchemaPlace
    style: str
    explode: bool | None = None
    # The policy or the schema chose this name, and not the model.
    is_declared: bool = True
    is_fixed: bool = False
    # The name is a key within the argument.
    is_key: bool = False
    # The object that was spread to make this field.
    parent: "_Field | None" = None

    @cached_property
    def steps(self) -> list[str]:
        # PHP reads a dot as an underscore, but only before the first bracket.
        root, *rest = [step for step in _BRACKETS.split(self.name) if step] or [""]
        return [_folded(root.replace(".", "_")), *map(_folded, rest)]

    @property
    def nested(self) -> Any:
        """Return the value, if its keys are added to the name in brackets."""
        return self.value if self.style == "deep" else None

    def written(self) -> Iterator["_Field"]:
        """Yield the fields that go into the request for this one."""
        if not (isinstance(self.value, dict) and http_styles.spreads(self.style, self.explode)):
            yield from [] if self.value is None else [self]
            return
        for key, item in self.value.items():
            if item is not None:
                yield replace(
                    self,
                    name=key,
                    value=item,
                    schema=self.schema.inside(key),
                    style=http_styles.usual_style(item),
                    is_declared=self.is_fixed or (self.is_declared and self.schema.mentions(key)),
                    is_key=True,
                    parent=self,
                )


class _NameTree:
    """This holds fields by the steps of their names."""

    __slots__ = ("branches", "fields")

    def __init__(self) -> None:
        self.branches: dict[str, _NameTree] = {}
        self.fields: list[_Field] = []

    def add(self, field: _Field) -> None:
        tree = self
        for step in field.steps:
            tree = tree.branches.get(step) or tree.branches.setdefault(step, _NameTree())
        tree.fields.append(field)

    def overlapping(self, steps: list[str], nested: Any = None) -> Iterator[_Field]:
        """Yield each field whose name is, contains or lies within one that these would write."""
        tree = self
        for step in steps:
            if step not in tree.branches:
                return
            tree = tree.branches[step]
            yield from tree.fields
        if isinstance(nested, dict | list):
            for key, item in http_styles.entries(nested) if tree.branches else ():
                if item is not None:
                    yield from tree.overlapping([_folded(str(key))], item)
            return
        below = list(tree.branches.values())
        for tree in below:
            yield from tree.fields
            below += tree.branches.values()


def clashes(
    http: HttpSpec, arguments: dict[str, Any], schema: dict[str, Any], fixed: Collection[str]
) -> Iterator[tuple[str, str]]:
    """Yield such arguments, and what the model should be told. `arguments` has the fixed ones."""
    declared: dict[str, list[_Field]] = defaultdict(list)
    written: dict[str, list[_Field]] = defaultdict(list)
    undeclared = 0
    for place, field in _fields(http, arguments, schema, fixed):
        declared[place] += [field] if field.is_declared else []
        for each in field.written():
            written[place].append(each)
            undeclared += 0 if each.is_declared else 1 + each.name.count("[")
            if undeclared > MAX_UNDECLARED_NAMES:
                yield field.argument, _TOO_MANY
                return
    for place, fields in written.items():
        for field, fault in _clashes_among(fields, declared[place]):
            subject = f'has the key "{clip(field.name, 80)}", which ' if field.is_key else ""
            yield field.argument, f"{subject}{fault}."


def _clashes_among(written: list[_Field], declared: list[_Field]) -> Iterator[tuple[_Field, str]]:
    fixed, taken = _NameTree(), _NameTree()
    for field in (each for each in written if each.is_fixed):
        for name, _ in http_styles.pairs(field.name, field.value, field.style, field.explode):
            fixed.add(replace(field, name=name))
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
            yield field, "would be sent under a name that the policy sets"
        elif any(_rivals(field, taken)):
            yield field, "could be taken for an argument of its own, or for a part of one"
        elif not field.is_declared:
            taken.add(field)


def _rivals(field: _Field, taken: _NameTree) -> Iterator[_Field]:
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


def _spelt_alike(field: _Field, other: _Field) -> bool:
    """Say whether two names are the same, or one is the other with more in brackets."""
    steps = ([step for step in _BRACKETS.split(each.name) if step] for each in (field, other))
    return all(one == two for one, two in zip(*steps, strict=False))


def _displaces(field: _Field, other: _Field) -> bool:
    return other.value is not None or field.parent is not None


def _bad_key(value: Any, schema: SchemaPlace) -> str | None:
    """Describe a key that would not be read as itself once it is put in brackets."""
    if isinstance(value, dict):
        free = [key for key in value if not schema.mentions(key)]
        if any(not key or _BRACKETS.search(key) for key in free):
            return "cannot hold a key that is empty or has [ or ] in it"
        declared = {_folded(key) for key in value if schema.mentions(key)} if free else set()
        if not declared.isdisjoint(map(_folded, free)):
            return "cannot hold two keys that differ only in letter case or separators"
    for key, item in http_styles.entries(value) if isinstance(value, dict | list) else ():
        if isinstance(item, dict | list) and (fault := _bad_key(item, schema.inside(key))):
            return fault
    return None


def _fields(
    http: HttpSpec, arguments: dict[str, Any], schema: dict[str, Any], fixed: Collection[str]
) -> Iterator[tuple[str, _Field]]:
    """Yield each field that is declared or given, after its place in the request."""
    has_fields = http.encoding in ("none", "form", "multipart")
    if not has_fields and not http.parameters:
        return
    root = root_place(schema)

    def field(argument: str, name: str, style: str, explode: bool | None = None) -> _Field:
        value, inside = arguments.get(argument), root.inside(argument)
        return _Field(argument, name, value, inside, style, explode, is_fixed=argument in fixed)

    for argument, spec in http.parameters.items():
        name = spec.name or argument
        if spec.location == "header":
            yield "header", field(argument, name.lower().replace("_", "-"), "repeat")
        elif spec.location != "path":
            yield spec.location, field(argument, name, spec.pair_style, spec.explode)
        elif spec.style == "matrix":
            yield "path", field(argument, name, "form", bool(spec.explode))
    if http.if_match:
        yield "header", field(http.if_match, "if-match", "repeat")
    if not has_fields:
        return
    place = "query" if http.encoding == "none" else "body"
    if place == "body" and (whole := http.body_argument):
        yield from ((place, each) for each in _body_fields(http, field(whole, whole, "repeat")))
        return
    for name in http.unplaced(dict.fromkeys([*root.names, *arguments])):
        found = field(
            name, name, http.style_of(name, arguments.get(name)), http.field(name).explode
        )
        is_declared = found.is_fixed or root.mentions(name)
        yield place, found if is_declared else replace(found, is_declared=False)


def _body_fields(http: HttpSpec, body: _Field) -> Iterator[_Field]:
    """Yield the fields of an argument that is the whole body."""
    if not isinstance(body.value, dict):
        return
    declared = dict.fromkeys([*body.schema.names, *http.named_fields])
    for name in declared | body.value:
        value = body.value.get(name)
        yield replace(
            body,
            name=name,
            value=value,
            schema=body.schema.inside(name),
            style=http.style_of(name, value),
            explode=http.field(name).explode,
            is_declared=name in declared,
            is_key=True,
        )


def _folded(step: str) -> str:
    # In the header of a multipart body's part, a backslash only quotes the next character.
    return fold_name(step.replace("\\", ""))
