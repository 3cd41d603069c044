"""Give the tester an input for each value that the verdict on one tool's call depends on."""

import functools
from itertools import takewhile
from typing import Any
from urllib.parse import quote

from django import forms
from django.utils.html import conditional_escape
from unfold import widgets

from governance.views.argument_forms import LEFT_OUT, ArgumentField, ListField, field_for, types_of
from plumbing import jsontext
from plumbing.text import visible
from registry.policy.compiled import Limit, Policy, Tool
from registry.policy.limit_sentences import describe_limit
from registry.policy.schema_places import SchemaPlace, root_place

Keys = tuple[str, ...]
_SECRET = "It is secret, so make one up: a test would keep it."


class _UntypedField(ArgumentField):
    hint = 'Text, a number, true or false. To give a number as text, quote it: "42".'

    def read(self, text: str) -> Any:
        try:
            jsontext.loads(text)
        except jsontext.BadJSON:
            # A list or an object with a slip in it must not pass for text.
            if not text.lstrip().startswith(("[", "{")):
                return text
        return super().read(text)


class _LinesField(ArgumentField):
    hint = "One to a line, or [] for an empty list."

    def read(self, text: str) -> Any:
        if text.strip() == "[]":
            return []
        if field_for(self.place) is ListField:
            return ListField(self.place).read(text)
        item = _UntypedField(self.place.inside(0))
        return [item.read(line) for line in text.splitlines() if line.strip()]


def _field_at(place: SchemaPlace) -> ArgumentField:
    types, kind = types_of(place), field_for(place)
    if kind not in (ArgumentField, ListField):
        return kind(place)
    if types == {"array"} and not types_of(place.inside(0)) & {"object", "array"}:
        return _LinesField(place)
    is_structure = types and types <= {"object", "array"}
    return ArgumentField(place) if is_structure else _UntypedField(place)


def _input_name(kind: str, *keys: str) -> str:
    """Name an input by its keys, so that an edit to the draft cannot move a value to another."""
    return f"{kind}-" + "/".join(quote(key, safe="", errors="surrogatepass") for key in keys)


class ToolInputs:
    """`arguments`, `target` and `totals` each map an input's name to what it gives."""

    def __init__(self, policy: Policy, tool: Tool) -> None:
        self.tool = tool
        self.fields: dict[str, forms.Field] = {}
        self.arguments: dict[str, str] = {}
        self.target: dict[str, Keys] = {}
        self.totals: dict[str, str] = {}
        self._add_arguments()
        self.reads_whole_target = False
        if tool.spec.preview:
            self._add_target(
                root_place(policy.tools[tool.spec.preview.tool].spec.output_schema or {})
            )
        for limit in tool.limits:
            self._add_total(limit)

    def _add_arguments(self) -> None:
        tool, root = self.tool, root_place(self.tool.offered_schema)
        required = tool.offered_schema.get("required", [])
        for key in sorted(tool.arguments.properties, key=lambda key: key not in required):
            name, field = _input_name("argument", key), _field_at(root.inside(key))
            remarks = "Optional." * (key not in required), _SECRET * (key in tool.secret_names)
            field.describe(key, *remarks)
            self.fields[name], self.arguments[name] = field, key

    def _add_target(self, root: SchemaPlace) -> None:
        read = self.tool.target_paths
        # A list is given whole, even if a rule reads only one position in it.
        paths = {tuple(takewhile(lambda key: not key.isdecimal(), path)) for path in read or ()}
        if read is None or () in paths:
            self.reads_whole_target = True
            return
        for path in sorted(paths):
            if any(path[:end] in paths for end in range(len(path))):
                continue
            place = functools.reduce(SchemaPlace.inside, path, root)
            name, field = _input_name("target", *path), _field_at(place)
            field.describe(".".join(path))
            self.fields[name], self.target[name] = field, path

    def _add_total(self, limit: Limit) -> None:
        name = _input_name("total", limit.spec.name)
        self.totals[name] = limit.spec.name
        self.fields[name] = forms.CharField(
            required=False,
            max_length=100,
            label=limit.spec.name,
            help_text=conditional_escape(visible(f"{describe_limit(limit.spec)}.")),
            widget=widgets.UnfoldAdminTextInputWidget({"inputmode": "decimal", "placeholder": "0"}),
        )

    def read_arguments(self, given: dict[str, Any]) -> dict[str, Any]:
        return {k: given[name] for name, k in self.arguments.items() if given[name] is not LEFT_OUT}

    def read_target(self, given: dict[str, Any]) -> dict[str, Any] | None:
        target: dict[str, Any] = {}
        for name, (*parents, last) in self.target.items():
            if given[name] is not LEFT_OUT:
                holder = target
                for key in parents:
                    holder = holder.setdefault(key, {})
                holder[last] = given[name]
        return target or None

    def read_totals(self, given: dict[str, Any]) -> dict[str, str]:
        return {limit: given[name] for name, limit in self.totals.items() if given[name]}
