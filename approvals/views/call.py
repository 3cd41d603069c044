"""Show one call to a reviewer, and take their decision."""

from datetime import timedelta
from typing import Any
from uuid import UUID

from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, render
from django.utils import timezone
from django.views.decorators.http import require_POST
from django_htmx.http import trigger_client_event
from rest_framework.exceptions import ValidationError

from approvals.api import NewVote
from approvals.call_detail import CallDetail, hold_result
from approvals.forms import edited_arguments
from approvals.grants.offers import ruled_out
from approvals.queue import routed_to
from approvals.votes import cast_vote, tally
from orchestrator.lifecycle import dispatch
from orchestrator.models import State
from plumbing.errors import Conflict, Problem, detail_of
from plumbing.web.pages import page
from registry.accounts.people import signed_in
from registry.roles import DECIDE
from registry.versions import policy_in_force

PREVIEW_IS_FRESH = timedelta(seconds=10)
_FIELDS = ("decision", "revision", "comment")


def _detail(request: HttpRequest, call_id: UUID) -> CallDetail:
    person = signed_in(request)
    return CallDetail(
        get_object_or_404(routed_to(person, or_own=True), id=call_id, batch=None), person
    )


def _render(
    request: HttpRequest, template: str, detail: CallDetail, seen_revision: str
) -> HttpResponse:
    call = detail.call
    context = {
        "detail": detail,
        "call": call,
        "task": call.task,
        "routes": tally(call),
        "hold_result": hold_result(call),
        "may_grant": not ruled_out(call)
        and any(
            route.grants for route in map(policy_in_force().routes.get, call.route_names) if route
        ),
        "is_stale": seen_revision != str(call.revision),
    }
    return render(request, template, context)


@page(DECIDE)
def detail_page(request: HttpRequest, call_id: UUID) -> HttpResponse:
    detail = _detail(request, call_id)
    if detail.call.state == State.HELD and detail.has_preview:
        for item in detail.items:
            if not item.previewed_at or timezone.now() - item.previewed_at > PREVIEW_IS_FRESH:
                dispatch.send_preview(item.call.id)
    return _render(request, "approvals/call.html", detail, str(detail.call.revision))


@page(DECIDE)
def status(request: HttpRequest, call_id: UUID) -> HttpResponse:
    """Render the parts of the screen that change by themselves, but not what is being typed."""
    return _render(
        request,
        "approvals/call_status.html",
        _detail(request, call_id),
        request.GET.get("revision", ""),
    )


@page(DECIDE)
@require_POST
def decide(request: HttpRequest, call_id: UUID) -> HttpResponse:
    detail = _detail(request, call_id)
    try:
        given: dict[str, Any] = {n: request.POST.get(n, "") for n in _FIELDS}
        if given["decision"] == "approve":
            given["drop"] = request.POST.getlist("drop")
        vote = NewVote.read_values(given)
        if "edit" in request.POST and vote["decision"] == "approve":
            if vote["revision"] != detail.call.revision:
                raise Conflict("This call has changed. Read the new revision, then decide.")
            vote["arguments"] = edited_arguments(detail.call, detail.items, request.POST)
        call = cast_vote(signed_in(request), call_id, **vote)
    except (Problem, ValidationError) as error:
        return render(request, "approvals/decided.html", {"problem": detail_of(error)})
    response = render(
        request, "approvals/decided.html", {"call": call, "decision": vote["decision"]}
    )
    return trigger_client_event(response, "decided")
