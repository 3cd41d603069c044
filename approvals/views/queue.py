"""Serve the live queue: its page, its list, and deciding several calls at once."""

from typing import Any
from uuid import UUID

from django.http import HttpRequest, HttpResponse
from django.shortcuts import render
from django.views.decorators.http import require_POST
from rest_framework.exceptions import ValidationError

from approvals.api import NewVote
from approvals.forms import QueueFilters
from approvals.queue import most_urgent_first, queue_for
from approvals.votes import cast_vote, tally
from plumbing.errors import Problem, detail_of
from plumbing.web.pages import page, render_page
from registry.accounts.people import signed_in
from registry.policy.values import RISKS
from registry.roles import DECIDE
from registry.versions import policy_in_force

ROWS_SHOWN = 100


@page(DECIDE)
def queue(request: HttpRequest) -> HttpResponse:
    policy = policy_in_force()
    options = {
        "route": list(policy.routes),
        "tool": [
            n for t in policy.tools.values() for n in [t.name, t.batch_name][: 1 + bool(t.batch)]
        ],
        "agent": list(policy.agents),
        "risk": RISKS[::-1],
    }
    filters = [(name, values, request.GET.get(name)) for name, values in options.items()]
    return render_page(
        request, "approvals/queue.html", title="Approvals", filters=filters, is_fullwidth="1"
    )


@page(DECIDE)
def rows(request: HttpRequest) -> HttpResponse:
    person = signed_in(request)
    everything = queue_for(person)
    calls = QueueFilters(request.GET).narrow(everything)
    # Sorting whole rows, arguments and all, is what would make a long queue slow.
    ids = list(most_urgent_first(calls).values_list("id", flat=True)[:ROWS_SHOWN])
    light = everything.filter(id__in=ids).defer("arguments", "encrypted_arguments", "preview")
    shown = []
    for call in most_urgent_first(light):
        routes = tally(call)
        voted = any(person.username in route["approved_by"] for route in routes)
        shown.append({"call": call, "routes": routes, "voted": voted})
    context = {"rows": shown, "matching": calls.count(), "total": everything.count()}
    return render(request, "approvals/rows.html", context)


@page(DECIDE)
@require_POST
def decide_ticked(request: HttpRequest) -> HttpResponse:
    done, still_held, problems = 0, 0, []
    given: dict[str, Any] = {name: request.POST.get(name, "") for name in ("decision", "comment")}
    for ticked in request.POST.getlist("ticked")[:ROWS_SHOWN]:
        call_id, _, revision = ticked.partition(":")
        try:
            vote = NewVote.read_values(given | {"revision": revision})
            call = cast_vote(signed_in(request), UUID(call_id), **vote, in_bulk=True)
            done += 1
            still_held += call.approved_at is None and vote["decision"] == "approve"
        except (Problem, ValidationError) as error:
            problems.append(detail_of(error))
        except ValueError:
            problems.append("That is not a call.")
    context = {
        "done": done,
        "still_held": still_held,
        "failed": len(problems),
        "problems": dict.fromkeys(problems),
        **given,
    }
    return render(request, "approvals/decided_ticked.html", context)
