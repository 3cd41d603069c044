"""Define the tester's form, which takes a call as one tool's inputs or as pasted JSON."""

from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

from django import forms
from django.utils import timezone
from unfold import widgets

from governance import kept_tests
from governance.views.tester_inputs import ToolInputs
from orchestrator.formats import FORMATS
from orchestrator.formats.spellings import as_meant
from orchestrator.gate import ProposedCall
from plumbing.errors import Problem
from plumbing.fields import JSONFormField
from registry.models import PolicyTest
from registry.policy.cases import CaseCall, PolicyTestSpec
from registry.policy.compiled import Policy
from registry.policy.faults import Fault, InvalidPolicy
from registry.policy.rule_builder.hours import zones

_MAX_CHARS = 100_000
_FETCH_INPUTS = {
    "hx-post": "",
    "hx-select": "#tester",
    "hx-target": "#tester",
    "hx-swap": "outerHTML",
    "hx-sync": "this:replace",
}


def _text(max_length: int | None = _MAX_CHARS, **options: Any) -> forms.CharField:
    widget = widgets.UnfoldAdminTextInputWidget
    return forms.CharField(required=False, max_length=max_length, widget=widget, **options)


def _json(help_text: str, **options: Any) -> JSONFormField:
    widget = widgets.UnfoldAdminTextareaWidget({"rows": 2, "class": "cw-code"})
    options |= {"max_length": _MAX_CHARS, "help_text": help_text}
    return JSONFormField(required=False, widget=widget, **options)


def _wall_time(text: str) -> datetime | None:
    """Return the time that the text gives, if it has no offset."""
    with suppress(ValueError):
        if (time := datetime.fromisoformat(text)).tzinfo is None:
            return time
    return None


class TesterForm(forms.Form):
    # These are folded away until one of them is filled in.
    FURTHER = ("user_id", "goal", "attributes")
    # A browser cannot point at a required field that is folded away.
    use_required_attribute = False

    tool = forms.ChoiceField(required=False, widget=widgets.UnfoldAdminSelectWidget(_FETCH_INPUTS))
    call = forms.CharField(
        error_messages={"required": "Pick a tool, or paste a call."},
        max_length=_MAX_CHARS,
        widget=widgets.UnfoldAdminTextareaWidget({"rows": 5, "class": "cw-code"}),
        help_text='Such as {"tool": "billing.refund", "arguments": {"amount": 240}}.',
    )
    target = _json('What the tool\'s preview would return, as JSON, such as {"tier": "vip"}.')
    totals = _json('What other calls have used of each limit, such as {"monthly-refunds": 290}.')
    task_type = forms.ChoiceField(widget=widgets.UnfoldAdminSelectWidget)
    agent = forms.ChoiceField(required=False, widget=widgets.UnfoldAdminSelectWidget)
    user_role = _text()
    trust = forms.ChoiceField(
        widget=widgets.UnfoldAdminSelectWidget,
        choices={
            "trusted": "Trusted",
            "untrusted": "Has seen untrusted content",
            "private": "Has seen untrusted content and private data",
        },
    )
    now = _text(
        PolicyTest.columns()["now",].max_length, label="Date and time", help_text="Blank: now."
    )
    zone = forms.ChoiceField(
        label="Time zone", required=False, widget=widgets.UnfoldAdminSelectWidget
    )
    user_id = _text(label="User")
    goal = _text()
    attributes = _json('Such as {"customer": "ann@example.com"}.')

    def __init__(self, policy: Policy, data: Any = None, initial: Any = None) -> None:
        super().__init__(data, initial=initial)
        self.policy = policy
        fields: dict[str, Any] = self.fields
        fields["tool"].choices = {"": "Pick one, or paste a call"} | {n: n for n in policy.tools}
        fields["task_type"].choices = {name: name for name in policy.task_types}
        fields["agent"].choices = {"": "Any that may open it"} | {n: n for n in policy.agents}
        fields["zone"].choices = {zone: zone.replace("_", " ") for zone in ["UTC", *zones()]}
        # A browser would empty a date input that held a time with an offset.
        if not (now := self["now"].value()) or _wall_time(now):
            fields["now"].widget.input_type = "datetime-local"
        tool = policy.tools.get(self["tool"].value())
        self.inputs = ToolInputs(policy, tool) if tool else None
        if self.inputs:
            del fields["call"], fields["totals"]
            if not self.inputs.reads_whole_target:
                del fields["target"]
            fields.update(self.inputs.fields)

    def clean_call(self) -> ProposedCall:
        with suppress(Problem):
            match FORMATS["text"].read_calls(self.cleaned_data["call"]):
                case [call]:
                    return as_meant(self.policy, call)
        raise forms.ValidationError("Write one call, as in the example.")

    def clean(self) -> None:
        if self.errors:
            return
        given, inputs = self.cleaned_data, self.inputs
        if inputs:
            given["call"] = ProposedCall(inputs.tool.name, inputs.read_arguments(given))
            given["totals"] = inputs.read_totals(given)
            given.setdefault("target", inputs.read_target(given))
        self.proposed: ProposedCall = given["call"]
        try:
            self.case = self._case()
        except InvalidPolicy as invalid:
            for fault in invalid.faults:
                self.add_error(self._field_of(fault), fault.message)
            return
        for name in self.case.totals.keys() - self.policy.limits.keys():
            self.add_error("totals", f'There is no limit "{name}".')

    def _field_of(self, fault: Fault) -> str | None:
        for name, limit in self.inputs.totals.items() if self.inputs else ():
            if fault.path == ("totals", limit):
                return name
        return next((str(step) for step in fault.path[:2] if step in self.fields), None)

    def _case(self) -> PolicyTestSpec:
        given = self.cleaned_data
        task = {
            "type": given["task_type"],
            "agent": given["agent"] or None,
            "user": {"id": given["user_id"], "role": given["user_role"]},
            "goal": given["goal"],
            "attributes": {} if given["attributes"] is None else given["attributes"],
            "has_read_untrusted": given["trust"] != "trusted",
            "has_read_private": given["trust"] == "private",
        }
        totals = {} if given["totals"] is None else given["totals"]
        rest = {"now": self._time(), "target": given["target"], "totals": totals}
        case = kept_tests.case_of({"task": task, "call": {"tool": "any"}, **rest})
        # The gate is to judge a name that no policy could hold, too.
        call = CaseCall.model_construct(tool=self.proposed.name, arguments=self.proposed.arguments)
        return case.model_copy(update={"call": call})

    def _time(self) -> str:
        text: str = self.cleaned_data["now"]
        wall, zone = _wall_time(text), self.cleaned_data["zone"]
        if not (wall and zone):
            return text or timezone.now().isoformat(timespec="seconds")
        first, second = (wall.replace(tzinfo=ZoneInfo(zone), fold=n) for n in (0, 1))
        # Only in the hour that the clocks skip is the second reading's offset the greater.
        if (first.utcoffset() or timedelta()) < (second.utcoffset() or timedelta()):
            raise forms.ValidationError({"now": f"The clocks in {zone} skip this time."})
        return first.isoformat()

    def groups(self) -> list[tuple[str, str, list[forms.BoundField]]]:
        """Return the title, the remark and the fields of each part that describes a tool's call."""
        if not (inputs := self.inputs):
            return []
        target = ["target"] if inputs.reads_whole_target else inputs.target
        parts: list[tuple[str, str, Iterable[str]]] = [
            ("Arguments", "One that is blank is left out of the call.", inputs.arguments),
            ("The target", "What the call would act on. Nothing is looked up.", target),
            ("Limits", "How much of each limit other calls have used.", inputs.totals),
        ]
        return [(title, say, [self[n] for n in names]) for title, say, names in parts if names]

    def as_tried(self) -> dict[str, str]:
        """Return what to post for the same case, whatever is edited and however late it is."""
        sent = {name: self.data.get(name, "") for name in self.fields}
        return sent | {"now": self.cleaned_data["now"] or str(self.case.now)}

    @property
    def has_further(self) -> bool:
        return any(self[name].value() for name in self.FURTHER)
