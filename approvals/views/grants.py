"""Let a reviewer give a grant, see what grants did, and end one."""

from typing import Any
from uuid import UUID

from django.contrib import messages
from django.core.paginator import Paginator
from django.db.models import F
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.views.decorators.http import require_POST
from django_htmx.http import retarget, trigger_client_event
from rest_framework.exceptions import ValidationError

from approvals.api import GrantTerms, NewVote
from approvals.comparison import Comparison
from approvals.grants import endings, giving
from approvals.grants.forms import GrantForm
from approvals.grants.offers import offer_for
from approvals.models import Grant
from approvals.queue import routed_to
from approvals.recent_runs import warn_of_repeats
from approvals.votes import cast_vote
from audit.log import SYSTEM
from orchestrator.lifecycle import lock_task
from orchestrator.models import RESULT_COLUMNS, Call, State
from plumbing.errors import Conflict, Problem, detail_of
from plumbing.web.pages import page, render_page
from registry.accounts.people import signed_in
from registry.roles import DECIDE

_PER_PAGE, _CALLS_LISTED = 20, 100


@page(DECIDE)
def grant_form(request: HttpRequest, call_id: UUID) -> HttpResponse:
    """Render the form with what its terms would do. A post updates that, or gives the grant."""
    person = signed_in(request)
    call = get_object_or_404(routed_to(person), id=call_id, batch=None)
    waiting = giving.waiting_beside(call)
    context: dict[str, Any] = {"call": call, "is_update": request.method == "POST"}
    try:
        if (request.POST or request.GET).get("revision") != str(call.revision):
            raise Conflict("This call has changed. Read the new revision, then decide.")
        with lock_task(call=call.id, actor=SYSTEM) as txn:
            offer = offer_for(txn, txn.call(call.id), person)
        form = context["form"] = GrantForm(call, offer, waiting)
        terms = form.terms(request.POST)
        if "give" in request.POST:
            return _give(request, call, terms)
        grant = giving.draft(
            txn, call, person, offer, giving.Terms(**GrantTerms.read_values(terms))
        )
        context |= _effect(grant, waiting)
    except (Problem, ValidationError) as error:
        context["problem"] = detail_of(error)
    return render(request, "approvals/grant_form.html", context)


def _effect(grant: Grant, waiting: list[Call]) -> dict[str, Any]:
    objections = {call.id: why for call, why in giving.judge(grant, waiting, grant.created_at)}
    table = Comparison([grant.call, *waiting])
    warn_of_repeats(table)
    for row in table.rows:
        if why := objections.get(row.call.id):
            row.counts, row.warnings = False, [f"stays held, {why}", *row.warnings]
    # What would pass though it stands out, and what stays held, must not be scrolled out of sight.
    shown = sorted(
        table.rows[1:], key=lambda row: (not (row.stands_out and row.counts), row.counts)
    )
    return {
        "sentence": giving.in_words(grant),
        "table": table if waiting else None,
        "rows": [table.rows[0], *shown[:_CALLS_LISTED]],
        "unlisted": len(shown[_CALLS_LISTED:]),
        "released": table.counted - 1,
        "odd": sum(row.stands_out and row.counts for row in shown),
        "waiting": len(waiting),
    }


def _give(request: HttpRequest, call: Call, terms: dict[str, Any]) -> HttpResponse:
    given = {name: request.POST.get(name, "") for name in ("revision", "comment")}
    vote = NewVote.read_values(given | {"decision": "approve", "grant": terms})
    call = cast_vote(signed_in(request), call.id, **vote)
    grant = call.grants_given.latest("id")
    context = {"call": call, "decision": "approve", "grant": grant}
    response = retarget(render(request, "approvals/decided.html", context), "#outcome")
    # The page goes on to the next call that is still held. A header has room for only so many.
    released = list(grant.calls_let_through.values_list("id", flat=True)[:60])
    return trigger_client_event(response, "decided", {"released": released})


@page(DECIDE)
def listing(request: HttpRequest) -> HttpResponse:
    endings.end_lapsed()
    person = signed_in(request)
    grants = endings.visible_to(person).order_by(F("ended_at").desc(nulls_first=True), "-id")
    if "mine" in request.GET:
        grants = grants.filter(person=person)
    shown = Paginator(grants, _PER_PAGE).get_page(request.GET.get("page"))
    entries = [
        {
            "grant": grant,
            "sentence": giving.in_words(grant),
            "calls": grant.calls_let_through.defer(*RESULT_COLUMNS, "arguments")[:_CALLS_LISTED],
            "has_unsent": grant.calls_let_through.filter(state=State.QUEUED).exists(),
        }
        for grant in shown
    ]
    return render_page(
        request, "approvals/grants.html", title="Grants", entries=entries, page=shown
    )


@page(DECIDE)
@require_POST
def end(request: HttpRequest, grant_id: UUID) -> HttpResponse:
    try:
        endings.revoke(signed_in(request), grant_id)
    except Problem as problem:
        messages.error(request, str(problem))
    else:
        messages.success(request, "The grant has ended. Further calls will wait for a reviewer.")
    return redirect("grants")
