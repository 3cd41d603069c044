"""Define a limit's form, which needs CEL only for a sum or a key that is worked out."""

import re
from typing import Any, NamedTuple

from django import forms
from unfold.widgets import UnfoldAdminSelectWidget, UnfoldAdminTextareaWidget

from plumbing.text import listing
from registry.admin.sentence_pages import SentenceForm
from registry.policy.conditions import reads_target
from registry.policy.faults import Path, parse
from registry.policy.limit_sentences import describe_limit
from registry.policy.rule_arguments import declared_arguments
from registry.policy.rule_builder import fields
from registry.policy.rule_builder.fields import AGENT, ARGUMENTS, ROLE, TARGET, USER
from registry.policy.spec import LimitSpec
from registry.versions import policy_in_force

WRITTEN = "written"
NAMED = [ARGUMENTS, TARGET]
_COUNTS = {
    "": "The number of calls",
    ARGUMENTS: "The sum of an argument",
    TARGET: "The sum of a field of the target",
    WRITTEN: "The sum of an expression written in CEL",
}
_TOTALS = {
    "": "One total, over all tasks and agents",
    TARGET: "A total for each value of a field of the target",
    ARGUMENTS: "A total for each value of an argument",
    USER: "A total for each user",
    ROLE: "A total for each role",
    AGENT: "A total for each agent",
    WRITTEN: "A total for each value of an expression written in CEL",
}
_RESERVED = ("in", "true", "false", "null")


class FormulaFields(NamedTuple):
    """These are the names of the fields that give one of a limit's expressions."""

    kind: str
    name: str
    written: str
    # The types of value that it can use.
    types: set[str]


SUM = FormulaFields("counts", "summed", "sum", {"number", "string"})
PER = FormulaFields("totals", "keyed", "per", {"number", "string", "boolean", "array"})


def limit_sentence(document: dict[str, Any], outcome: str) -> str:
    allowed = describe_limit(parse(LimitSpec, document | {"name": "limit"}))
    return f"{allowed}. Calls beyond that {outcome}."


class LimitForm(SentenceForm):
    counts = forms.ChoiceField(
        label="What counts", required=False, choices=_COUNTS, widget=UnfoldAdminSelectWidget
    )
    summed = forms.CharField(label="Field to add up", required=False)
    totals = forms.ChoiceField(
        label="Totals",
        required=False,
        choices=_TOTALS,
        widget=UnfoldAdminSelectWidget,
        help_text="A model chooses the arguments, so it can get a fresh total by varying one, even "
        "just its spelling. Prefer the target or the user. The target is what the tool's preview "
        "shows, such as the order to be refunded.",
    )
    keyed = forms.CharField(label="For each", required=False)

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        for formula, label, example in (
            (SUM, "Expression to add up", "args.price * args.quantity"),
            (PER, "For each value of", "[user.id, target.customer_id]"),
        ):
            field = self.fields[formula.written]
            field.label, field.help_text = label, f"Such as {example}."
            field.widget = UnfoldAdminTextareaWidget({"rows": 2, "class": "cw-code"})
            if self.instance.pk:
                kind, name = self._saved(formula)
                self.initial.update({formula.kind: kind, formula.name: name})
        self.fields["window_s"].help_text = "The window slides: it always ends now."
        self.fields["effect"].label = "Calls beyond it"

    def _saved(self, formula: FormulaFields) -> tuple[str, str]:
        source = getattr(self.instance, formula.written)
        path = fields.path_in(source)
        if path and path[0] in NAMED and all(re.fullmatch(r"[^.\s]+( [^.\s]+)*", k) for k in path):
            return path[0], fields.name_of(path)
        is_a_choice = source not in NAMED and source in (_COUNTS if formula is SUM else _TOTALS)
        return (source if is_a_choice else WRITTEN), ""

    def clean(self) -> dict[str, Any] | None:
        given = self.cleaned_data
        for formula in (SUM, PER):
            kind = given.get(formula.kind)
            if kind == WRITTEN:
                if given.get(formula.written) == "":
                    self.add_error(formula.written, "This is required.")
            else:
                given[formula.written] = self._named(formula) if kind in NAMED else kind or ""
        return super().clean()

    def _named(self, formula: FormulaFields) -> str:
        kind, name = self.cleaned_data[formula.kind], self.cleaned_data.get(formula.name)
        if name == "":
            self.add_error(formula.name, "This is required.")
        if not (name and self.cleaned_data.get("tools")):
            return ""
        # Another spelling of the same field would start the totals again.
        is_same = (kind, name) == self._saved(formula)
        saved: str = getattr(self.instance, formula.written) if is_same else ""
        if saved and "tools" not in self.changed_data:
            return saved
        try:
            field = fields.look_up(kind, name, self.covered)
            if field.types and not field.types & formula.types:
                raise ValueError(f"{name} is of type {' or '.join(sorted(field.types))}.")
        except ValueError as error:
            self.add_error(formula.name, str(error))
            return ""
        is_plain = all(k.isascii() and k.isidentifier() and k not in _RESERVED for k in field.path)
        return saved or (".".join(field.path) if is_plain else fields.as_cel(field.path))

    def field_paths(self) -> dict[str, Path]:
        paths = super().field_paths()
        for formula in (SUM, PER):
            if self.cleaned_data.get(formula.kind) in NAMED:
                paths[formula.name] = paths.pop(formula.written)
        return paths

    def reads_target(self) -> bool:
        given = self.cleaned_data
        return any(
            given.get(formula.kind) == TARGET or reads_target(given.get(formula.written, ""))
            for formula in (SUM, PER)
        )

    def sentence(self) -> str:
        return limit_sentence(self.instance.document(), self.outcome())

    def cautions(self) -> list[str]:
        said = []
        paths = (fields.path_in(self.instance.sum), fields.path_in(self.instance.per))
        for name in dict.fromkeys(path[1] for path in paths if path[:1] == (ARGUMENTS,)):
            tools = self.covered.tools
            if lacking := [tool.name for tool in tools if name not in declared_arguments(tool)]:
                said.append(f'{listing(lacking, 5)} has no argument "{name}", so it is refused.')
            elif any(name not in tool.input_schema.get("required", []) for tool in tools):
                said.append(f'A call that leaves out "{name}" cannot be counted, so it is refused.')
        published = policy_in_force().limits.get(self.initial.get("name", ""))
        if published and not published.spec.counts_like(self.instance):
            said.append("With this change, its totals start again from zero when it is published.")
        return said
