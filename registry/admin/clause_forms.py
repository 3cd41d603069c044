"""Define the rule builder's rows, each of which is one condition."""

import re
from collections.abc import Iterator
from typing import Any

from django import forms
from django.template.loader import render_to_string
from django.urls import reverse
from django.utils.safestring import SafeString
from unfold.widgets import INPUT_CLASSES, UnfoldAdminSelectWidget

from plumbing import jsontext
from plumbing.fields import LinesFormField
from registry.admin import clause_suggestions
from registry.admin.pickers import ListPickerWidget, PickerWidget
from registry.policy.rule_builder import BadClause, Clause, Comparison, Hours, Schemas, build_clause
from registry.policy.rule_builder.comparisons import (
    BETWEEN_FIELDS,
    COMPARISON_GROUPS,
    OPERATORS,
    ORDERINGS,
)
from registry.policy.rule_builder.fields import (
    AGENT,
    ARGUMENTS,
    OPERATION,
    ROLE,
    TARGET,
    USER,
)
from registry.policy.rule_builder.hours import DAYS, MIDNIGHT, SIDES

MAX_ROWS = 20
PICKERS = {
    "names": clause_suggestions.fields_of("subject"),
    "value": clause_suggestions.VALUES,
    "minus": clause_suggestions.fields_of("against"),
    "zone": clause_suggestions.ZONES,
}
_TIME = "now"
_ROW = re.compile(r"(conditions-[0-9]{1,6})-subject")
_FIELDS = [ARGUMENTS, TARGET]
_SUBJECTS = {
    ARGUMENTS: "An argument",
    TARGET: "A field of the target",
    ROLE: "The user's role",
    USER: "The user's id",
    AGENT: "The agent",
    OPERATION: "The operation",
    _TIME: "The day and time",
}
_OPERATORS = OPERATORS | {_TIME: list(SIDES)}
_AGAINST = {
    "": "A value",
    ARGUMENTS: "An argument",
    TARGET: "A field of the target",
    USER: "The user's id",
}
# A part counts only while these others have one of these values. Each needs only earlier ones.
_NEEDS: dict[str, dict[str, list[str]]] = {
    "names": {"subject": _FIELDS},
    "against": {"subject": _FIELDS, "operator": BETWEEN_FIELDS},
    "value": {
        "subject": list(OPERATORS),
        "operator": ["", *OPERATORS[ARGUMENTS]],
        "against": ["", *_FIELDS],
    },
    "minus": {"against": _FIELDS, "operator": list(ORDERINGS)},
    **{part: {"subject": [_TIME]} for part in ("zone", "days", "start", "end")},
    "or_omitted": {"subject": _FIELDS},
}
_OPTIONAL = ("against", "minus", "start", "end", "or_omitted")


def _time_field(label: str, help_text: str) -> forms.TimeField:
    widget = forms.TimeInput({"type": "time", "class": " ".join(INPUT_CLASSES)}, format="%H:%M")
    return forms.TimeField(label=label, help_text=help_text, input_formats=["%H:%M"], widget=widget)


class ClauseForm(forms.Form):
    use_required_attribute = False

    subject = forms.ChoiceField(label="Look at", choices=_SUBJECTS, widget=UnfoldAdminSelectWidget)
    names = LinesFormField(label="Field")
    operator = forms.ChoiceField(
        label="Comparison",
        choices={"": "Choose one", **COMPARISON_GROUPS, "Days and hours": SIDES},
        widget=UnfoldAdminSelectWidget,
    )
    against = forms.ChoiceField(
        label="Compare with", choices=_AGAINST, widget=UnfoldAdminSelectWidget
    )
    value = forms.CharField(label="Value")
    minus = forms.CharField(label="Minus", help_text="Optional: a field to take off it.")
    zone = forms.CharField(label="Time zone")
    days = forms.MultipleChoiceField(
        label="Days", choices={day: day for day in DAYS}, widget=forms.CheckboxSelectMultiple
    )
    start = _time_field("From", "Leave both times blank for whole days.")
    end = _time_field("Until", "An earlier time is on the next day.")
    or_omitted = forms.BooleanField(label="Also when it is left out or missing")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        for name, field in self.fields.items():
            field.required = name == "subject"
            if name in PICKERS:
                widget = ListPickerWidget if name == "names" else PickerWidget
                url = reverse("admin:registry_rule_suggestions", args=[name])
                field.widget = widget(PICKERS[name], url, str(field.label))

    @classmethod
    def showing(cls, clause: Clause, number: int) -> "ClauseForm":
        own = {"subject": _TIME} if isinstance(clause, Hours) else {"names": list(clause.names)}
        return cls(initial=clause._asdict() | own, prefix=f"conditions-{number}")

    @classmethod
    def posted(cls, data: Any) -> list["ClauseForm"]:
        """Return the rows that are on the page. Removing one leaves a gap in their numbers."""
        return [cls(data, prefix=row[1]) for key in data if (row := _ROW.fullmatch(key))]

    def clean(self) -> None:
        given = self.cleaned_data
        for part, needs in _NEEDS.items():
            if not all(given.get(other, "") in values for other, values in needs.items()):
                # The part is hidden, so whatever was left in it does not count.
                self.errors.pop(part, None)
                given.pop(part, None)

    def clause(self) -> Clause | None:
        if not self.is_valid():
            return None
        given = self.cleaned_data
        if given["subject"] == _TIME:
            start, end = (given[part] or MIDNIGHT for part in ("start", "end"))
            return Hours(given["operator"], tuple(given["days"]), start, end, given["zone"])
        parts: dict[str, Any] = {part: given[part] for part in Comparison._fields if part in given}
        parts["names"] = tuple(dict.fromkeys(given.get("names", ())))
        return Comparison(**parts)

    def build(self, schemas: Schemas | None) -> str | None:
        """Return the row's CEL, or put an error at each part that stands in the way."""
        self.is_valid()
        for part, value in list(self.cleaned_data.items()):
            if not value and part not in _OPTIONAL:
                self.add_error(part, "This is required.")
        try:
            return build_clause(clause, schemas) if schemas and (clause := self.clause()) else None
        except BadClause as error:
            self.add_error(error.part, str(error))
            return None

    def reads_target(self) -> bool:
        self.is_valid()
        return TARGET in map(self.cleaned_data.get, ("subject", "against"))

    def shown_errors(self) -> Iterator[str]:
        return (f"{field.label}: {error}" for field in self for error in field.errors)


class ClausesWidget(forms.Widget):
    """Show the rows, which are forms of their own. `clauses.js` adds and removes them."""

    rows: list[ClauseForm]
    use_fieldset = True

    def render(self, name: str, value: Any, attrs: Any = None, renderer: Any = None) -> SafeString:
        context = {
            "rows": self.rows,
            "blank": ClauseForm(prefix="conditions-__number__"),
            "layout": jsontext.dumps({"needs": _NEEDS, "operators": _OPERATORS, "most": MAX_ROWS}),
        }
        return render_to_string("registry/widgets/clauses.html", context)
