"""One call's screen, and deciding it."""

from datetime import timedelta
from uuid import UUID

from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, render
from django.utils import timezone
from django.views.decorators.http import require_POST
from rest_framework.exceptions import ValidationError

from approvals.api import NewVote
from approvals.call_detail import Briefing, verdict
from approvals.forms import edited_arguments
from approvals.queue import routed_to
from approvals.votes import cast_vote, tally
from orchestrator.lifecycle import dispatch
from orchestrator.models import State
from plumbing.errors import Conflict, Problem, detail_of
from plumbing.web.pages import page
from registry.accounts.people import signed_in
from registry.roles import DECIDE

PREVIEW_IS_FRESH = timedelta(seconds=10)


def _briefing(request: HttpRequest, call_id: UUID) -> Briefing:
    person = signed_in(request)
    return Briefing(get_object_or_404(routed_to(person), id=call_id, batch=None), person)


def _render(
    request: HttpRequest, template: str, briefing: Briefing, seen_revision: str
) -> HttpResponse:
    call = briefing.call
    context = {
        "briefing": briefing,
        "call": call,
        "task": call.task,
        "routes": tally(call),
        "verdict": verdict(call),
        "is_stale": seen_revision != str(call.revision),
    }
    return render(request, template, context)


@page(DECIDE)
def screen(request: HttpRequest, call_id: UUID) -> HttpResponse:
    briefing = _briefing(request, call_id)
    if briefing.call.state == State.HELD and briefing.has_preview:
        for part in briefing.parts:
            if not part.previewed_at or timezone.now() - part.previewed_at > PREVIEW_IS_FRESH:
                dispatch.send_preview(part.call.id)
    return _render(request, "approvals/call.html", briefing, str(briefing.call.revision))


@page(DECIDE)
def status(request: HttpRequest, call_id: UUID) -> HttpResponse:
    """The parts of the screen that change by themselves. What the reviewer types is left alone."""
    return _render(
        request,
        "approvals/call_status.html",
        _briefing(request, call_id),
        request.GET.get("revision", ""),
    )


@page(DECIDE)
@require_POST
def decide(request: HttpRequest, call_id: UUID) -> HttpResponse:
    briefing = _briefing(request, call_id)
    try:
        vote = NewVote.read_values(
            {n: request.POST.get(n, "") for n in ("decision", "revision", "comment")}
        )
        if "edit" in request.POST and vote["decision"] == "approve":
            if vote["revision"] != briefing.call.revision:
                raise Conflict("This call has changed. Read the new revision, then decide.")
            vote["arguments"] = edited_arguments(briefing.call, briefing.parts, request.POST)
        call = cast_vote(signed_in(request), call_id, **vote)
    except (Problem, ValidationError) as error:
        return render(request, "approvals/decided.html", {"problem": detail_of(error)})
    response = render(
        request, "approvals/decided.html", {"call": call, "decision": vote["decision"]}
    )
    response["HX-Trigger"] = "decided"
    return response
