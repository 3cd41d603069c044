"""Past decisions, and writes whose outcome somebody must look into."""

from uuid import UUID

from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.views.decorators.http import require_POST
from rest_framework.exceptions import APIException, ValidationError
from rest_framework.request import Request

from approvals.api import Settlement
from approvals.briefing import verdict
from approvals.outcomes import settle, unknown_for
from approvals.queue import routed_to
from orchestrator.models import State
from plumbing.errors import Problem, detail_of
from plumbing.web.pages import page, render_page
from plumbing.web.rest import Pages
from registry.accounts.people import signed_in
from registry.roles import DECIDE

OUTCOMES_SHOWN = 50


class LatestFirst(Pages):
    ordering = "-id"
    page_size = 50


@page(DECIDE)
def history(request: HttpRequest) -> HttpResponse:
    decided = routed_to(signed_in(request)).filter(held_at__isnull=False, batch=None)
    pages = LatestFirst()
    try:
        calls = pages.paginate_queryset(decided.exclude(state=State.HELD), Request(request))
    except (Problem, APIException):
        return redirect("history")
    return render_page(
        request,
        "approvals/history.html",
        title="Past decisions",
        entries=[(call, verdict(call)) for call in calls],
        older=pages.get_next_link(),
        newer=pages.get_previous_link(),
    )


@page(DECIDE)
def outcomes(request: HttpRequest) -> HttpResponse:
    calls = unknown_for(signed_in(request))[:OUTCOMES_SHOWN]
    return render_page(request, "approvals/outcomes.html", title="Unknown outcomes", calls=calls)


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
