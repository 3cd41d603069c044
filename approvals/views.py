"""The live queue's page and fragments."""

from dataclasses import dataclass
from typing import Any
from uuid import UUID

from django.http import HttpRequest, HttpResponse
from django.shortcuts import render
from django.views.decorators.http import require_POST
from rest_framework.exceptions import ValidationError

from approvals.api import NewVote
from approvals.queue import queue_for
from approvals.voting import cast_vote, tally
from orchestrator.models import Call
from plumbing.pages import page, render_page
from plumbing.problems import Problem, explain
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
    vote = NewVote(data=request.POST.dict())
    try:
        vote.is_valid(raise_exception=True)
        call = cast_vote(signed_in(request), call_id, **vote.validated_data)
    except (Problem, ValidationError) as error:
        _, problem = explain(error) or (0, "")
        return render(request, "approvals/outcome.html", {"problem": problem})
    return render(request, "approvals/outcome.html", {"call": call})
