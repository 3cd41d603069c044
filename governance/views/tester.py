"""Serve the tester, which puts one pasted call through the draft."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from django import forms
from django.http import HttpRequest, HttpResponse
from unfold import widgets

from governance.tester import StepResult, fresh_task, try_call
from governance.views.decorators import draft_page
from orchestrator.formats import FORMATS
from orchestrator.formats.spellings import as_meant
from orchestrator.gate import ProposedCall, TaskState
from orchestrator.gate.task_terms import OPENED_UNTRUSTED
from plumbing.errors import Problem
from plumbing.web.pages import render_page
from registry.policy.compiled import Policy


class TesterForm(forms.Form):
    task_type = forms.ChoiceField(widget=widgets.UnfoldAdminSelectWidget)
    agent = forms.ChoiceField(required=False, widget=widgets.UnfoldAdminSelectWidget)
    user_role = forms.CharField(required=False, widget=widgets.UnfoldAdminTextInputWidget)
    trust = forms.ChoiceField(
        widget=widgets.UnfoldAdminSelectWidget,
        choices={
            "trusted": "Trusted",
            "untrusted": "Has seen untrusted content",
            "private": "Has seen untrusted content and private data",
        },
    )
    call = forms.CharField(
        max_length=100_000,
        widget=widgets.UnfoldAdminTextareaWidget({"rows": 5, "class": "cw-code"}),
        help_text='Such as {"tool": "billing.refund", "arguments": {"amount": 240}}.',
    )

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

    def task(self) -> TaskState:
        given = self.cleaned_data
        task = fresh_task(self.policy, given["task_type"], given["user_role"], given["agent"])
        if given["trust"] == "trusted":
            return task
        private_from = "An earlier call" if given["trust"] == "private" else ""
        return replace(task, untrusted_because=OPENED_UNTRUSTED, private_from=private_from)


@draft_page
def tester(request: HttpRequest, policy: Policy) -> HttpResponse:
    form = TesterForm(policy, request.POST or None)
    decision = None
    steps: list[StepResult] = []
    if form.is_valid():
        decision, steps = try_call(policy, form.task(), form.cleaned_data["call"])
    return render_page(
        request,
        "governance/tester.html",
        title="Tester",
        form=form,
        decision=decision,
        steps=steps,
    )
