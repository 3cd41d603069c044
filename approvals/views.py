"""The live queue's page and fragments."""

from dataclasses import dataclass
from typing import Any
from uuid import UUID

from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.views.decorators.http import require_POST
from rest_framework.exceptions import ValidationError

from approvals.api import NewVote, Settlement
from approvals.outcomes import settle, unknown_for
from approvals.queue import queue_for
from approvals.voting import cast_vote, tally
from orchestrator.models import Call
from plumbing.pages import page, render_page
from plumbing.problems import Problem, detail_of
from registry.people import signed_in
from registry.roles import DECIDE

CARDS_SHOWN = 50


@dataclass(frozen=True)
class Card:
    call: Call
    routes: list[dict[str, Any]]

    @property
    def key(self) -> str:
        """A new revision is a new card, so nobody approves what changed under their pointer."""
        return f"{self.call.id}-{self.call.revision}"


def _queue(request: HttpRequest) -> dict[str, Any]:
    calls = queue_for(signed_in(request))
    return {"cards": [Card(c, tally(c)) for c in calls[:CARDS_SHOWN]], "count": calls.count()}


@page(DECIDE)
def queue(request: HttpRequest) -> HttpResponse:
    return render_page(request, "approvals/queue.html", title="Approvals", **_queue(request))


@page(DECIDE)
def updates(request: HttpRequest) -> HttpResponse:
    """Adds and removes cards, and leaves alone the ones that the page already shows."""
    context = _queue(request)
    shown = set(request.GET.get("shown", "").split(",")) - {""}
    context |= {"shown": shown, "gone": shown - {card.key for card in context["cards"]}}
    return render(request, "approvals/updates.html", context)


@page(DECIDE)
@require_POST
def decide(request: HttpRequest, call_id: UUID) -> HttpResponse:
    try:
        call = cast_vote(signed_in(request), call_id, **NewVote.read_form(request))
    except (Problem, ValidationError) as error:
        return render(request, "approvals/decided.html", {"problem": detail_of(error)})
    return render(request, "approvals/decided.html", {"call": call})


@page(DECIDE)
def outcomes(request: HttpRequest) -> HttpResponse:
    calls = unknown_for(signed_in(request))[:CARDS_SHOWN]
    return render_page(request, "approvals/outcomes.html", title="Unknown outcomes", calls=calls)


@page(DECIDE)
@require_POST
def settle_outcome(request: HttpRequest, call_id: UUID) -> HttpResponse:
    try:
        call = settle(signed_in(request), call_id, **Settlement.read_form(request))
    except (Problem, ValidationError) as error:
        messages.error(request, detail_of(error))
    else:
        messages.success(request, f"Settled {call.tool}.")
    return redirect("outcomes")
