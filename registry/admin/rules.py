"""Define the rule editor: a builder for the common case, and CEL for the rest."""

from typing import Any

from django import forms
from django.contrib import admin, messages
from django.http import HttpRequest
from unfold.widgets import UnfoldAdminSelectWidget, UnfoldAdminTextInputWidget

from registry import models
from registry.admin.base import DraftAdmin, GuardedForm
from registry.draft import read_draft
from registry.policy import schemas
from registry.policy.faults import parse
from registry.policy.rule_arguments import COMPARISONS, argument_warnings, build_condition
from registry.policy.spec import RuleSpec


class RuleForm(GuardedForm):
    argument = forms.ChoiceField(
        required=False,
        widget=UnfoldAdminSelectWidget,
        help_text="Choosing one replaces the tools and the condition below when you save.",
    )
    comparison = forms.ChoiceField(
        required=False, choices=COMPARISONS, widget=UnfoldAdminSelectWidget
    )
    value = forms.CharField(required=False, widget=UnfoldAdminTextInputWidget)

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.arguments = {
            f"{tool.name}: {name}": (tool, name)
            for tool in read_draft().tools
            for name in schemas.top_level(tool.input_schema).properties
        }
        field = self.fields["argument"]
        assert isinstance(field, forms.ChoiceField)
        field.choices = [(label, label) for label in ["", *self.arguments]]

    def clean(self) -> dict[str, Any] | None:
        given = self.cleaned_data
        if given.get("argument") and given.get("comparison"):
            tool, name = self.arguments[given["argument"]]
            try:
                when = build_condition(tool, name, given["comparison"], given.get("value", ""))
            except ValueError as error:
                self.add_error("value", str(error))
            else:
                given |= {"tools": [tool.name], "when": when}
        elif given.get("value"):
            self.add_error("argument", "Choose the argument to compare, or clear the value.")
        return super().clean()


@admin.register(models.Rule)
class RuleAdmin(DraftAdmin):
    form = RuleForm
    list_display = ["name", "applies_to", "when", "effect", "route", "shadow"]
    list_select_related = ["route"]
    fieldsets = [
        (None, {"fields": ["name"]}),
        ("Build a condition", {"fields": ["argument", "comparison", "value"]}),
        ("Or write one", {"fields": ["tools", "when"]}),
        ("Then", {"fields": ["effect", "route", "message", "shadow"]}),
    ]

    @admin.display(description="tools")
    def applies_to(self, rule: models.Rule) -> str:
        return ", ".join(rule.tools)

    def save_model(self, request: HttpRequest, obj: Any, form: Any, change: Any) -> None:
        super().save_model(request, obj, form, change)
        for warning in argument_warnings(parse(RuleSpec, obj.document()), read_draft().tools):
            messages.warning(request, warning)
