"""Show past decisions, and what then happened to each call."""

from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from rest_framework.exceptions import APIException
from rest_framework.request import Request

from approvals.call_detail import hold_result
from approvals.queue import routed_to
from orchestrator.models import State
from plumbing.errors import Problem
from plumbing.web.pages import page, render_page
from plumbing.web.rest import Pages
from registry.accounts.people import signed_in
from registry.roles import DECIDE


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
        entries=[(call, hold_result(call)) for call in calls],
        older=pages.get_next_link(),
        newer=pages.get_previous_link(),
    )
