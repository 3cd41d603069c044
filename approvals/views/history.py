"""Show past decisions, and what then happened to each call."""

from django.db.models import OuterRef, Subquery
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from rest_framework.exceptions import APIException
from rest_framework.request import Request

from approvals.call_detail import hold_result
from approvals.models import Grant
from approvals.queue import routed_to
from orchestrator.models import DECIDED_AT, State
from plumbing.errors import Problem
from plumbing.web.number_formats import seconds
from plumbing.web.pages import page, render_page
from plumbing.web.rest import Pages
from registry.accounts.people import signed_in
from registry.roles import DECIDE

_GIVER = Grant.objects.filter(id=OuterRef("grant_id")).values("person__username")


class LatestFirst(Pages):
    ordering = "-decided_at"
    page_size = 50


@page(DECIDE)
def history(request: HttpRequest) -> HttpResponse:
    decided = routed_to(signed_in(request)).filter(held_at__isnull=False, batch=None)
    decided = decided.annotate(decided_at=DECIDED_AT, granted_by=Subquery(_GIVER))
    pages = LatestFirst()
    try:
        calls = pages.paginate_queryset(decided.exclude(state=State.HELD), Request(request))
    except (Problem, APIException):
        return redirect("history")
    return render_page(
        request,
        "approvals/history.html",
        title="Past decisions",
        entries=[
            (call, hold_result(call), seconds((call.decided_at - call.held_at).total_seconds()))
            for call in calls
        ],
        older=pages.get_next_link(),
        newer=pages.get_previous_link(),
    )
