"""Define the forms for a tool and an upstream, between which a setting may come from either."""

from collections.abc import Iterator
from typing import Any

from django import forms
from django.utils.text import capfirst
from unfold.widgets import UnfoldAdminCheckboxSelectMultipleWidget

from plumbing import jsontext
from registry.admin.base import GuardedForm
from registry.models import Route, Tool
from registry.policy.defaults import applicable, changes_tools
from registry.policy.faults import Fault, InvalidPolicy, parse
from registry.policy.spec import ToolDefaults, ToolSpec
from registry.policy.tool_settings import is_built_in, settings_in
from registry.roles import GOVERN


class UpstreamForm(GuardedForm):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._defaults_before = parse(ToolDefaults, self.instance.defaults)

    def missing_rights(self) -> Iterator[Fault]:
        after = parse(ToolDefaults, self.instance.defaults)
        if changes_tools(self._defaults_before, after) and not self.editor.has_perm(GOVERN):
            yield Fault(("defaults",), "These are settings of tools, which governance decides.")


class ToolForm(GuardedForm):
    """Show each setting's value in effect, and make it the tool's own only if it is changed."""

    follows = forms.MultipleChoiceField(
        label="Takes from them",
        required=False,
        widget=UnfoldAdminCheckboxSelectMultipleWidget,
        help_text="A ticked setting follows the upstream. Changing its value below, or clearing "
        "its tick, makes it this tool's own.",
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        row, columns = self.instance, Tool.setting_columns()
        self._offered: dict[str, Any] = {}
        if not (row.pk and row.upstream.defaults):
            return
        try:
            tool = parse(ToolSpec, row.document())
        except InvalidPolicy:
            # Its upstream has changed its kind, and this form is where that is mended.
            return
        own, on_offer = tool.given(), applicable(tool, row.defaults())
        self._offered = {columns[key]: value for key, value in on_offer.items()}
        self.initial["follows"] = [columns[key] for key in on_offer if key not in own]
        for column in self.initial["follows"]:
            self._show_default(column)
        follows: Any = self.fields["follows"]
        follows.choices = [
            (column, f"{capfirst(_label(column))}: {jsontext.brief(value)}")
            for column, value in self._offered.items()
        ]

    def _show_default(self, column: str) -> None:
        value = self._offered[column]
        if column == "route":
            value = Route.objects.filter(name=value).values_list("pk", flat=True).first()
        self.initial[column] = value
        if field := self.fields.get(column):
            field.help_text = f"From the upstream's defaults. {field.help_text}"

    def finish_row(self) -> None:
        row, ticked = self.instance, self.cleaned_data.get("follows", [])
        columns = Tool.setting_columns()
        given = {*row.kept_settings, *self._offered}
        for column in columns.values():
            if column in self.changed_data:
                given.add(column)
            elif column in ticked:
                given.discard(column)
                setattr(row, column, _column(column).get_default())
        row.kept_settings = list(given)
        values = settings_in(row.document())
        row.kept_settings = [
            columns[key] for key, value in values.items() if is_built_in(key, value)
        ]


def _column(name: str) -> Any:
    return Tool._meta.get_field(name)


def _label(column: str) -> str:
    return str(_column(column).verbose_name)
