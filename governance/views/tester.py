"""Serve the tester, which puts one call through the draft, and keep calls as tests."""

from uuid import UUID

from django.contrib import messages
from django.core.exceptions import PermissionDenied
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect
from django.utils import timezone
from django.views.decorators.http import require_POST

from governance import kept_tests
from governance.policy_tests import VERDICTS
from governance.tester import StepResult, try_case
from governance.views.call_timeline import may_open, read_call
from governance.views.decorators import draft_page
from governance.views.tester_forms import TesterForm
from orchestrator.models import Call
from plumbing.errors import Problem
from plumbing.web.pages import page, render_page
from plumbing.web.time_zones import in_readers_zone
from registry.models import PolicyTest
from registry.policy.compiled import Policy
from registry.roles import GOVERN

_KEPT = (
    "The test is in the draft. Give it a name that says what it protects, and take out any "
    "personal data: a published version is kept for good."
)


@draft_page
@in_readers_zone
def tester(request: HttpRequest, policy: Policy) -> HttpResponse:
    form = _form_for(request, policy)
    decision = None
    steps: list[StepResult] = []
    if form.is_valid():
        decision, steps = try_case(policy, form.case, form.proposed)
        try:
            if "keep" in request.POST and form.proposed.fault:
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
    )


def _form_for(request: HttpRequest, policy: Policy) -> TesterForm:
    sent, tool = request.POST, request.POST.get("tool", "")
    if sent and sent.get("inputs_of", tool) == tool:
        return TesterForm(policy, sent)
    # Nobody has seen the inputs of a tool that was just picked, so there is nothing to judge yet.
    initial = sent.dict() or {"tool": request.GET.get("tool", "")}
    return TesterForm(policy, initial={"zone": timezone.get_current_timezone_name(), **initial})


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
