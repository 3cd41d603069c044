"""Serve the tester, which puts one pasted call through the draft, and keep calls as tests."""

from contextlib import suppress
from typing import Any
from uuid import UUID

from django import forms
from django.contrib import messages
from django.core.exceptions import PermissionDenied
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect
from django.utils import timezone
from django.views.decorators.http import require_POST
from unfold import widgets

from governance import kept_tests
from governance.policy_tests import VERDICTS
from governance.tester import StepResult, try_case
from governance.views.call_timeline import may_open, read_call
from governance.views.decorators import draft_page
from orchestrator.formats import FORMATS
from orchestrator.formats.spellings import as_meant
from orchestrator.gate import ProposedCall
from orchestrator.models import Call
from plumbing.errors import Problem
from plumbing.fields import JSONFormField
from plumbing.web.pages import page, render_page
from registry.models import PolicyTest
from registry.policy.cases import CaseCall, PolicyTestSpec
from registry.policy.compiled import Policy
from registry.policy.faults import InvalidPolicy
from registry.roles import GOVERN

_MAX_CHARS = 100_000
_KEPT = (
    "The test is in the draft. Give it a name that says what it protects, and take out any "
    "personal data: a published version is kept for good."
)


def _text(**options: Any) -> forms.CharField:
    widget = widgets.UnfoldAdminTextInputWidget
    return forms.CharField(required=False, max_length=_MAX_CHARS, widget=widget, **options)


def _json(help_text: str, **options: Any) -> JSONFormField:
    widget = widgets.UnfoldAdminTextareaWidget({"rows": 2, "class": "cw-code"})
    options |= {"max_length": _MAX_CHARS, "help_text": help_text}
    return JSONFormField(required=False, widget=widget, **options)


class TesterForm(forms.Form):
    # These are folded away until one of them is filled in.
    FURTHER = ("target", "now", "totals", "user_id", "goal", "attributes")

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
    call = forms.CharField(
        max_length=_MAX_CHARS,
        widget=widgets.UnfoldAdminTextareaWidget({"rows": 5, "class": "cw-code"}),
        help_text='Such as {"tool": "billing.refund", "arguments": {"amount": 240}}.',
    )
    target = _json('What the tool\'s preview would return, such as {"tier": "vip"}.')
    now = _text(label="Time", help_text="Such as 2030-01-31T09:00:00+11:00. Blank: now.")
    totals = _json('What other calls have used of each limit, such as {"monthly-refunds": 290}.')
    user_id = _text(label="User")
    goal = _text()
    attributes = _json('Such as {"customer": "ann@example.com"}.')

    def __init__(self, policy: Policy, data: Any) -> None:
        super().__init__(data)
        self.policy = policy
        fields: dict[str, Any] = self.fields
        fields["task_type"].choices = {name: name for name in policy.task_types}
        fields["agent"].choices = {"": "Any that may open it"} | {n: n for n in policy.agents}

    def clean_call(self) -> ProposedCall:
        with suppress(Problem):
            match FORMATS["text"].read_calls(self.cleaned_data["call"]):
                case [call]:
                    return as_meant(self.policy, call)
        raise forms.ValidationError("Write one call, as in the example.")

    def clean(self) -> None:
        if self.errors:
            return
        try:
            self.case = self._case()
        except InvalidPolicy as invalid:
            for fault in invalid.faults:
                field = next((step for step in fault.path[:2] if step in self.FURTHER), None)
                self.add_error(field and str(field), fault.message)
            return
        for name in self.case.totals.keys() - self.policy.limits.keys():
            self.add_error("totals", f'There is no limit "{name}".')

    def _case(self) -> PolicyTestSpec:
        given = self.cleaned_data
        task = {
            "type": given["task_type"],
            "agent": given["agent"] or None,
            "user": {"id": given["user_id"], "role": given["user_role"]},
            "goal": given["goal"],
            "attributes": given["attributes"] or {},
            "has_read_untrusted": given["trust"] != "trusted",
            "has_read_private": given["trust"] == "private",
        }
        now = given["now"] or timezone.now().isoformat(timespec="seconds")
        rest = {"now": now, "target": given["target"], "totals": given["totals"] or {}}
        case = kept_tests.case_of({"task": task, "call": {"tool": "any"}, **rest})
        # The gate is to judge a name that no policy could hold, too.
        call = CaseCall.model_construct(tool=given["call"].name, arguments=given["call"].arguments)
        return case.model_copy(update={"call": call})

    @property
    def has_further(self) -> bool:
        return any(self[name].value() for name in self.FURTHER)


@draft_page
def tester(request: HttpRequest, policy: Policy) -> HttpResponse:
    form = TesterForm(policy, request.POST or None)
    decision = None
    steps: list[StepResult] = []
    if form.is_valid():
        call = form.cleaned_data["call"]
        decision, steps = try_case(policy, form.case, call)
        try:
            if "keep" in request.POST and call.fault:
                raise Problem("Its arguments cannot be read, so a test cannot hold them.")
            if "keep" in request.POST:
                return _kept(request, kept_tests.keep(policy, form.case))
        except Problem as problem:
            messages.error(request, str(problem))
    return render_page(
        request,
        "governance/tester.html",
        title="Tester",
        form=form,
        decision=decision,
        steps=steps,
        needs_target=decision and decision.tool and decision.tool.needs_target,
    )


@page(GOVERN)
@require_POST
def keep_call(request: HttpRequest, call_id: UUID) -> HttpResponse:
    _, logged, _ = read_call(call_id)
    if not (logged and may_open(request, logged)):
        raise PermissionDenied
    call = get_object_or_404(Call, id=call_id)
    try:
        row = kept_tests.keep(*kept_tests.recorded_case(call, logged.limits))
    except Problem as problem:
        messages.error(request, str(problem))
        return redirect("call-timeline", call_id)
    if (verdict := VERDICTS[row.expect]) not in logged.history:
        messages.warning(
            request,
            f"The test expects the call to be {verdict}, unlike the recorded one. A test has no "
            "earlier calls and no secret arguments, and takes the policy of the last verdict.",
        )
    return _kept(request, row)


def _kept(request: HttpRequest, row: PolicyTest) -> HttpResponse:
    messages.success(request, _KEPT)
    return redirect("admin:registry_policytest_change", row.pk)
