"""Define the admin page for limits, which cap a total over all tasks and agents."""

from django.contrib import admin

from registry import models
from registry.admin import clause_suggestions, starting_points
from registry.admin.limit_forms import NAMED, PER, SUM, WRITTEN, LimitForm, limit_sentence
from registry.admin.sentence_pages import APPROVAL_FIELDS, SentenceAdmin, in_list, outcome

_COUNTS_FROM = (
    "A new limit counts from when it is published, so earlier calls are not in its totals. The "
    "totals also start again from zero if you change its name, what it counts or whose totals it "
    "keeps. Any other change keeps them."
)


@admin.register(models.Limit)
class LimitAdmin(SentenceAdmin):
    form = LimitForm
    list_display = ["name", "sentence"]
    fieldsets = [
        (None, {"fields": ["name"]}),
        (
            "Limit",
            {
                "fields": [
                    *("tools", "counts", "summed", "sum", "totals", "keyed", "per"),
                    *("max", "window_s"),
                ],
                "description": _COUNTS_FROM,
            },
        ),
        ("Then", {"fields": [*APPROVAL_FIELDS, "message"]}),
    ]
    blank_unit = "day"
    starting_points = starting_points.LIMITS
    pickers = SentenceAdmin.pickers | {
        formula.name: clause_suggestions.fields_of(formula.kind) for formula in (SUM, PER)
    }
    shown_when = SentenceAdmin.shown_when | {
        name: {formula.kind: kinds}
        for formula in (SUM, PER)
        for name, kinds in ((formula.name, NAMED), (formula.written, [WRITTEN]))
    }

    @admin.display(description="what it allows")
    def sentence(self, limit: models.Limit) -> str:
        return in_list(limit_sentence(limit.document(), outcome(limit.effect, limit.route)))
