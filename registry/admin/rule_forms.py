"""Define a rule's form: a builder for the common cases, and CEL for the rest."""

from typing import Any

from django import forms
from unfold.widgets import UnfoldAdminRadioSelectWidget, UnfoldAdminTextareaWidget

from plumbing.text import listing
from registry.admin.clause_forms import MAX_ROWS, ClauseForm, ClausesWidget
from registry.admin.sentence_pages import SentenceForm
from registry.models import Rule
from registry.policy.conditions import reads_target
from registry.policy.faults import Path
from registry.policy.rule_arguments import argument_warnings
from registry.policy.rule_builder import Comparison, join, read_clauses
from registry.policy.rule_builder.fields import ARGUMENTS
from registry.policy.rule_recipients import checked_recipients, recipient_warnings
from registry.policy.spec import RuleSpec
from registry.publishing.summary.conditions import where

BUILT = ["all", "any"]
_ALWAYS = "true"
_APPLIES = {
    "all": "Calls that meet all of these conditions",
    "any": "Calls that meet any of these conditions",
    "always": "Every call",
    "written": "Calls that meet a condition written in CEL",
}


def rule_sentence(rule: Rule, outcome: str) -> str:
    tools = "any tool" if "*" in rule.tools else listing(rule.tools, 5)
    clause = where(rule.when)
    said = f"{'Calls' if clause else 'All calls'} to {tools}{clause} {outcome or '..'}."
    return f"Only recorded, not enforced: {said}" if rule.shadow else said


class RuleForm(SentenceForm):
    applies = forms.ChoiceField(
        label="Applies to", choices=_APPLIES, widget=UnfoldAdminRadioSelectWidget
    )
    conditions = forms.Field(
        required=False,
        widget=ClausesWidget,
        help_text="With several fields in one condition, such as to, cc and bcc, any one of them "
        "meets it. The target is what the tool's preview shows, such as the order to be refunded.",
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        when = self.fields["when"]
        when.label, when.required = "Condition", False
        when.widget = UnfoldAdminTextareaWidget({"rows": 3, "class": "cw-code"})
        self._saved = read_clauses(self.instance.when)
        if not self.instance.pk:
            self.initial.update({"applies": "all", "when": ""})
        elif self._saved:
            applies = "all" if self._saved.needs_all else "any"
            self.initial.update({"applies": applies, "conditions": self._saved.parts})
        else:
            self.initial["applies"] = "always" if self.instance.when == _ALWAYS else "written"
        if self.is_bound:
            self.rows = ClauseForm.posted(self.data)
        else:
            clauses = self.initial.get("conditions", [Comparison(ARGUMENTS, (), "")])
            self.rows = [ClauseForm.showing(clause, n) for n, clause in enumerate(clauses)]
        self.fields["conditions"].widget.rows = self.rows

    @property
    def _is_built(self) -> bool:
        return self.cleaned_data.get("applies") in BUILT

    def clean(self) -> dict[str, Any] | None:
        given = self.cleaned_data
        if self._is_built:
            self.errors.pop("when", None)
            given["when"] = self._built_condition() or self.instance.when
        elif given.get("applies") == "always":
            given["when"] = _ALWAYS
        elif given.get("when") == "":
            self.add_error("when", "Write a condition, or choose Every call.")
        return super().clean()

    def _built_condition(self) -> str | None:
        if not 0 < len(self.rows) <= MAX_ROWS:
            self.add_error("conditions", f"Give 1 to {MAX_ROWS} conditions, or choose Every call.")
            return None
        needs_all = self.cleaned_data["applies"] == "all" or len(self.rows) == 1
        entered = (tuple(row.clause() for row in self.rows), needs_all)
        if entered == self._saved and "tools" not in self.changed_data:
            # The tools' schemas may have changed since, and with them what would be written.
            return None
        schemas = self.covered if self.cleaned_data.get("tools") else None
        sources = [source for row in self.rows if (source := row.build(schemas))]
        if any(row.errors for row in self.rows):
            self.add_error("conditions", "Correct the conditions above.")
        return join(sources, needs_all=needs_all) if len(sources) == len(self.rows) else None

    def field_paths(self) -> dict[str, Path]:
        paths = super().field_paths()
        if self._is_built:
            paths["conditions"] = paths.pop("when")
        return paths

    def reads_target(self) -> bool:
        if self._is_built:
            return any(row.reads_target() for row in self.rows[:MAX_ROWS])
        return reads_target(self.cleaned_data.get("when", ""))

    def unfinished(self) -> list[str]:
        rows = enumerate(self.rows[:MAX_ROWS], 1) if self._is_built else ()
        in_rows = [f"Condition {n}, {error}" for n, row in rows for error in row.shown_errors()]
        return in_rows if in_rows and "tools" not in self.errors else super().unfinished()

    def sentence(self) -> str:
        return rule_sentence(self.instance, self.outcome())

    def cautions(self) -> list[str]:
        if checked_recipients(self.instance.when):
            return list(recipient_warnings(self.instance.when, self.covered.tools))
        if self.cleaned_data.get("applies") != "written":
            return []
        rule = RuleSpec(name="r", tools=self.instance.tools, when=self.instance.when, effect="deny")
        return list(argument_warnings(rule, self.covered.tools))
