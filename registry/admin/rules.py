"""Define the rule editor: a builder for the common case, and CEL for the rest."""

from collections import Counter
from typing import Any
from urllib.parse import urlencode

from django import forms
from django.contrib import admin, messages
from django.http import HttpRequest
from django.urls import reverse
from django.utils.html import format_html
from unfold.widgets import (
    UnfoldAdminRadioSelectWidget,
    UnfoldAdminSelectWidget,
    UnfoldAdminTextareaWidget,
    UnfoldAdminTextInputWidget,
    UnfoldBooleanWidget,
)

from audit.calls import counts, syntax
from audit.sealing import call_indexing
from audit.search import times
from plumbing.text import clip, counted, listing
from registry import models
from registry.admin import suggestions
from registry.admin.base import DraftAdmin, GuardedForm
from registry.admin.tool_queries import tools_matching
from registry.policy.faults import parse
from registry.policy.rule_arguments import argument_warnings
from registry.policy.rule_builder import (
    COMPARISON_GROUPS,
    BadComparison,
    Comparison,
    build_condition,
    describe,
    read_comparison,
)
from registry.policy.spec import RuleSpec

_ALWAYS = "true"
_PERIOD = "last 30 days"
_APPLIES = {
    "compared": "Some calls, by an argument",
    "always": "Every call",
    "written": "Calls that meet a written condition",
}


def _matches() -> Counter[str]:
    call_indexing.catch_up()
    return counts.by_rule(times.span(_PERIOD)[0])


class RuleForm(GuardedForm):
    applies = forms.ChoiceField(
        label="Applies to", choices=_APPLIES, widget=UnfoldAdminRadioSelectWidget
    )
    argument = forms.CharField(required=False)
    operator = forms.ChoiceField(
        label="Comparison",
        required=False,
        choices={"": "Choose one", **COMPARISON_GROUPS},
        widget=UnfoldAdminSelectWidget,
    )
    value = forms.CharField(
        required=False,
        widget=UnfoldAdminTextInputWidget,
        help_text="Put commas between several. *.example.com stands for the domains under that "
        "one. The rule also applies to an address, link or path that is not plainly written.",
    )
    or_omitted = forms.BooleanField(
        label="Also calls that leave the argument out",
        required=False,
        widget=UnfoldBooleanWidget,
        help_text="The tool then uses its own default, which a rule cannot see.",
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        when = self.fields["when"]
        when.label, when.required = "Condition", False
        when.widget = UnfoldAdminTextareaWidget({"rows": 3, "class": "cw-code"})
        if not self.instance.pk:
            # The model's defaults are a policy file's, and would match every call of every tool.
            self.initial.update({"applies": "compared", "tools": [], "when": ""})
        elif comparison := read_comparison(self.instance.when):
            self.initial.update({"applies": "compared", **comparison._asdict()})
        else:
            self.initial["applies"] = "always" if self.instance.when == _ALWAYS else "written"

    def clean(self) -> dict[str, Any] | None:
        given = self.cleaned_data
        match given.get("applies"):
            case "always":
                given["when"] = _ALWAYS
            case "written" if given.get("when") == "":
                self.add_error("when", "Write a condition, or choose Every call.")
            case "compared":
                given["when"] = self._built_condition() or self.instance.when
        return super().clean()

    def _built_condition(self) -> str | None:
        given, parts = self.cleaned_data, Comparison._fields
        if not {"applies", "tools", *parts}.intersection(self.changed_data) and self.instance.pk:
            return None
        for part in parts:
            if given.get(part) == "":
                self.add_error(part, "This is required.")
        if not given.get("tools") or any(part not in given for part in parts):
            return None
        try:
            comparison = Comparison(*(given[part] for part in parts))
            return build_condition(comparison, list(tools_matching(given["tools"])))
        except BadComparison as error:
            self.add_error(error.part, str(error))
            return None


@admin.register(models.Rule)
class RuleAdmin(DraftAdmin):
    form = RuleForm
    list_display = ["name", "applies_to", "condition", "effect", "route", "shadow", "matched"]
    list_select_related = ["route"]
    readonly_fields = ["matched"]
    fieldsets = [
        (None, {"fields": ["name", "matched"]}),
        ("When", {"fields": ["tools", "applies", *Comparison._fields, "when"]}),
        ("Then", {"fields": ["effect", "route", "message", "shadow"]}),
    ]
    pickers = {"tools": suggestions.TOOL_PATTERNS, "argument": suggestions.arguments_of("tools")}
    shown_when = {
        **{part: {"applies": ["compared"]} for part in Comparison._fields},
        "when": {"applies": ["written"]},
        "route": {"effect": ["require_approval"]},
    }

    @admin.display(description="tools")
    def applies_to(self, rule: models.Rule) -> str:
        return listing(rule.tools, 5)

    @admin.display(description="when")
    def condition(self, rule: models.Rule) -> str:
        if rule.when == _ALWAYS:
            return _APPLIES["always"]
        return clip(describe(rule.when) or rule.when, 200)

    def get_changelist_instance(self, request: HttpRequest) -> Any:
        shown, matches = super().get_changelist_instance(request), _matches()
        for rule in shown.result_list:
            rule.matches = matches
        return shown

    def get_fieldsets(self, request: HttpRequest, obj: Any = None) -> Any:
        return self.fieldsets if obj else [(None, {"fields": ["name"]}), *self.fieldsets[1:]]

    @admin.display(description=f"matched, {_PERIOD}")
    def matched(self, rule: models.Rule) -> str:
        number = (rule.matches if hasattr(rule, "matches") else _matches())[rule.name]
        query = urlencode({"q": f"{syntax.written('rule', rule.name)} {_PERIOD}"})
        link = '<a class="cw-link" href="{}?{}">{}</a>'
        return format_html(link, reverse("matches"), query, counted(number, "call"))

    def save_model(self, request: HttpRequest, obj: Any, form: Any, change: Any) -> None:
        super().save_model(request, obj, form, change)
        if form.cleaned_data["applies"] == "written":
            tools = list(tools_matching(obj.tools))
            for warning in argument_warnings(parse(RuleSpec, obj.document()), tools):
                messages.warning(request, warning)
