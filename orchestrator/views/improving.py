"""Lint and advice: what could be better in the draft."""

from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect

from orchestrator import advice as advising
from orchestrator.lint import lint as findings
from orchestrator.views.drafts import draft_page
from plumbing.web.pages import posted, render_page
from registry.accounts.people import actor_of
from registry.policy.compiled import Policy
from registry.views.publishing import faults_as_messages


@draft_page
def lint(request: HttpRequest, policy: Policy) -> HttpResponse:
    return render_page(request, "orchestrator/lint.html", title="Lint", findings=findings(policy))


@draft_page
def advice(request: HttpRequest, policy: Policy) -> HttpResponse:
    if request.method == "POST":
        with faults_as_messages(request):
            taken = advising.take(posted(request, "key"), actor=actor_of(request))
            messages.success(request, f"In the draft: {taken.change}.")
        return redirect("advice")
    return render_page(
        request,
        "orchestrator/advice.html",
        title="Advice",
        suggestions=list(advising.suggestions(policy)),
        days=advising.PERIOD.days,
        sample=advising.MIN_SAMPLE,
    )
