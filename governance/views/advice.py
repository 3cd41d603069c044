"""Show advice from recent traffic, and put a suggestion into the draft."""

from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect

from governance import advice as advising
from governance.views.decorators import draft_page
from plumbing.web.pages import posted, render_page
from registry.accounts.people import actor_of
from registry.policy.compiled import Policy
from registry.views.publishing import faults_as_messages


@draft_page
def advice(request: HttpRequest, policy: Policy) -> HttpResponse:
    if request.method == "POST":
        with faults_as_messages(request):
            taken = advising.apply_suggestion(posted(request, "key"), actor=actor_of(request))
            messages.success(request, f"In the draft: {taken.change}.")
        return redirect("advice")
    return render_page(
        request,
        "governance/advice.html",
        title="Advice",
        suggestions=list(advising.suggestions(policy)),
        days=advising.PERIOD.days,
        sample=advising.MIN_SAMPLE,
    )
