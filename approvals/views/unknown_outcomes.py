"""List writes of unknown outcome, and let a reviewer settle one."""

from uuid import UUID

from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.utils import timezone
from django.views.decorators.http import require_POST
from rest_framework.exceptions import ValidationError

from approvals.api import Settlement
from approvals.unknown_outcomes import settle, unknown_for
from orchestrator.lifecycle.arguments import shown_arguments
from orchestrator.results.outcomes import OUTCOME_UNKNOWN
from plumbing.errors import Problem, detail_of
from plumbing.web.pages import page, render_page
from registry.accounts.people import signed_in
from registry.roles import DECIDE

OUTCOMES_SHOWN = 50


@page(DECIDE)
def outcomes(request: HttpRequest) -> HttpResponse:
    unknown = unknown_for(signed_in(request))[:OUTCOMES_SHOWN]
    # The rest of the message tells the model what to do.
    calls = [
        (call, shown_arguments(call), call.message.replace(OUTCOME_UNKNOWN, "")) for call in unknown
    ]
    return render_page(
        request,
        "approvals/outcomes.html",
        title="Unknown outcomes",
        calls=calls,
        now=timezone.now(),
    )


@page(DECIDE)
@require_POST
def settle_outcome(request: HttpRequest, call_id: UUID) -> HttpResponse:
    try:
        given = Settlement.read_values({n: request.POST.get(n, "") for n in ("effect", "note")})
        call = settle(signed_in(request), call_id, **given)
    except (Problem, ValidationError) as error:
        messages.error(request, detail_of(error))
    else:
        messages.success(request, f"Settled {call.tool}.")
    return redirect("outcomes")
