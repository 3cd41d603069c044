"""Define the admin pages for policy tests, which show how each one fares under the draft."""

from typing import Any

from django.contrib import admin
from django.http import HttpRequest
from django.utils.html import format_html
from django.utils.safestring import SafeString

from governance.policy_tests import VERDICTS, why_it_fails
from plumbing.gist import gist
from plumbing.text import visible
from registry.admin import suggestions
from registry.admin.base import DraftAdmin
from registry.admin.pickers import Picker, Suggestions
from registry.admin.sentence_pages import in_list
from registry.draft import frozen_draft
from registry.models import Agent, PolicyTest, TaskType
from registry.policy.compiled import Policy
from registry.policy.frozen import compiled


def _names_of(model: Any) -> Picker:
    return Picker(
        lambda: Suggestions(dict.fromkeys(model.objects.values_list("name", flat=True), ""))
    )


def _sound_draft() -> Policy | None:
    return None if (draft := frozen_draft()).faults() else compiled(draft)


@admin.register(PolicyTest)
class PolicyTestAdmin(DraftAdmin):
    list_display = ["name", "sentence", "result"]
    readonly_fields = ["result"]
    fieldsets = [
        (None, {"fields": ["name", "result"]}),
        ("This call", {"fields": ["tool", "arguments", "target"]}),
        ("Must get this verdict", {"fields": ["expect", "because"]}),
        ("In this task", {"fields": ["task_type", "agent", "user_role", "user_id", "goal"]}),
        ("At this point", {"fields": ["now", "totals"]}),
        (
            "With this trust",
            {
                "fields": [
                    *("trusted", "has_read_untrusted", "has_read_private"),
                    *("attributes", "trusted_results"),
                ]
            },
        ),
    ]
    pickers = {
        "tool": suggestions.TOOLS,
        "task_type": _names_of(TaskType),
        "agent": _names_of(Agent),
    }
    shown_when = {"because": {"expect": ["hold", "refuse"]}}

    def get_fieldsets(self, request: HttpRequest, obj: Any = None) -> Any:
        return self.fieldsets if obj else [(None, {"fields": ["name"]}), *self.fieldsets[1:]]

    def get_changelist_instance(self, request: HttpRequest) -> Any:
        shown, draft = super().get_changelist_instance(request), _sound_draft()
        for row in shown.result_list:
            row.draft = draft
        return shown

    @admin.display(description="what it says")
    def sentence(self, row: PolicyTest) -> str:
        call = f"{row.tool} with {gist(row.arguments)}" if row.arguments else row.tool
        whom = f" for the role {row.user_role}" if row.user_role else ""
        task = "an untrusted" if row.has_read_untrusted or not row.trusted else "a"
        cause = f" by {row.because}" if row.because else ""
        said = f"In {task} {row.task_type} task{whom}, {call} is {VERDICTS[row.expect]}{cause}."
        return in_list(said)

    @admin.display(description="under the draft")
    def result(self, row: PolicyTest) -> str | SafeString:
        draft = row.draft if hasattr(row, "draft") else _sound_draft()
        # A form that was refused has put its own values on the row.
        saved = (test for test in draft.spec.tests if test.name == row.name) if draft else iter(())
        if not (draft and (test := next(saved, None))):
            return "It runs once it is saved, and the draft has no faults."
        why = why_it_fails(draft, test)
        tag = ("bad", "fails") if why else ("good", "passes")
        shown = '<span class="cw-sentence"><span class="cw-tag cw-{}">{}</span> {}</span>'
        return format_html(shown, *tag, visible(why))
