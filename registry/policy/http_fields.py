"""List the names that a call's arguments get in an HTTP request, as servers would read them.

Servers read `a[b]` as a part of `a`, and `a[]` as `a`. Many overlook letter case and separators.
"""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from plumbing.text import fold_name
from registry.policy import http_styles
from registry.policy.http_binding import HttpSpec
from registry.policy.schema_places import SchemaPlace

BRACKETS = re.compile(r"[\[\]]+")


@dataclass(frozen=True, eq=False)
class Field:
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
    # The policy lists this query parameter, and may list another of its name on purpose.
    may_repeat: bool = False
    # The object that was spread to make this field.
    parent: "Field | None" = None

    @cached_property
    def steps(self) -> list[str]:
        # PHP reads a dot as an underscore, but only before the first bracket.
        root, *rest = [step for step in BRACKETS.split(self.name) if step] or [""]
        return [folded(root.replace(".", "_")), *map(folded, rest)]

    @property
    def nested(self) -> Any:
        """Return the value, if its keys are added to the name in brackets."""
        return self.value if self.style == "deep" else None

    def written(self) -> Iterator["Field"]:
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


class NameTree:
    """This holds fields by the steps of their names."""

    __slots__ = ("branches", "fields")

    def __init__(self) -> None:
        self.branches: dict[str, NameTree] = {}
        self.fields: list[Field] = []

    def add(self, field: Field) -> None:
        tree = self
        for step in field.steps:
            tree = tree.branches.get(step) or tree.branches.setdefault(step, NameTree())
        tree.fields.append(field)

    def overlapping(self, steps: list[str], nested: Any = None) -> Iterator[Field]:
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
                    yield from tree.overlapping([folded(str(key))], item)
            return
        below = list(tree.branches.values())
        for tree in below:
            yield from tree.fields
            below += tree.branches.values()


def fields_of(
    http: HttpSpec, arguments: dict[str, Any], root: SchemaPlace, fixed: Collection[str]
) -> Iterator[tuple[str, Field]]:
    """Yield each field that is declared or given, after its place in the request."""

    def field(argument: str, name: str, style: str, explode: bool | None = None) -> Field:
        value, inside = arguments.get(argument), root.inside(argument)
        return Field(argument, name, value, inside, style, explode, is_fixed=argument in fixed)

    for argument, spec in http.parameters.items():
        name = spec.name or argument
        if spec.location == "header":
            yield "header", field(argument, name.lower().replace("_", "-"), "repeat")
        elif spec.location != "path":
            found = field(argument, name, spec.pair_style, spec.explode)
            yield spec.location, replace(found, may_repeat=spec.location == "query")
        elif spec.style == "matrix":
            yield "path", field(argument, name, "form", bool(spec.explode))
    if http.if_match:
        yield "header", field(http.if_match, "if-match", "repeat")
    if not http.has_fields:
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


def _body_fields(http: HttpSpec, body: Field) -> Iterator[Field]:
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


def json_fields(
    http: HttpSpec, arguments: dict[str, Any], root: SchemaPlace, fixed: Collection[str]
) -> Iterator[Field]:
    """Yield a field for each key at the top of a JSON body, or of an object that it lists."""
    whole = http.body_argument
    # A list has no fields, so it goes as JSON even where a form is meant.
    if http.encoding != "json" and not (whole and isinstance(arguments.get(whole), list)):
        return
    if not whole:
        for name in http.unplaced(arguments):
            yield Field(
                argument=name,
                name=name,
                value=arguments[name],
                schema=root.inside(name),
                style="deep",
                is_declared=root.mentions(name),
                is_fixed=name in fixed,
            )
        return
    body, schema = arguments.get(whole), root.inside(whole)
    for item in body if isinstance(body, list) else [body]:
        for key, value in item.items() if isinstance(item, dict) else ():
            yield Field(
                argument=whole,
                name=key,
                value=value,
                schema=schema.inside(key),
                style="deep",
                # An item's keys are its own, since servers do not merge them with the parameters.
                is_declared=item is not body or schema.mentions(key),
                is_fixed=whole in fixed,
                is_key=True,
            )


def folded(step: str) -> str:
    # In the header of a multipart body's part, a backslash only quotes the next character.
    return fold_name(step.replace("\\", ""))
