"""Define the admin page for rules, which deny or hold calls."""

from collections import Counter
from typing import Any
from urllib.parse import urlencode

from django.contrib import admin
from django.http import HttpRequest
from django.urls import reverse
from django.utils.html import format_html

from audit.calls import counts, syntax
from audit.sealing import call_indexing
from audit.search import times
from plumbing.text import counted
from registry import models
from registry.admin import clause_forms, starting_points
from registry.admin.rule_forms import BUILT, RuleForm, rule_sentence
from registry.admin.sentence_pages import APPROVAL_FIELDS, SentenceAdmin, in_list, outcome

_PERIOD = "last 30 days"


def _matches() -> Counter[str]:
    call_indexing.catch_up()
    return counts.by_rule(times.span(_PERIOD)[0])


@admin.register(models.Rule)
class RuleAdmin(SentenceAdmin):
    form = RuleForm
    list_display = ["name", "sentence", "matched"]
    readonly_fields = ["matched"]
    fieldsets = [
        (None, {"fields": ["name", "matched"]}),
        ("When", {"fields": ["tools", "applies", "conditions", "when"]}),
        ("Then", {"fields": [*APPROVAL_FIELDS, "message", "shadow"]}),
    ]
    starting_points = starting_points.RULES
    pickers = SentenceAdmin.pickers | clause_forms.PICKERS
    shown_when = SentenceAdmin.shown_when | {
        "conditions": {"applies": BUILT},
        "when": {"applies": ["written"]},
    }

    class Media:
        js = ["callwarden/clauses.js"]

    @admin.display(description="what it does")
    def sentence(self, rule: models.Rule) -> str:
        return in_list(rule_sentence(rule, outcome(rule.effect, rule.route)))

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
