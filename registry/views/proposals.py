"""Show proposals, and take decisions on them."""

from django.contrib import messages
from django.core.exceptions import PermissionDenied
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect

from plumbing.web.pages import page, render_page
from registry.accounts.people import signed_in
from registry.models import Person, Proposal
from registry.proposals import proposed
from registry.publishing import second_person_review
from registry.roles import GOVERN, PUBLISH
from registry.views.publishing import faults_as_messages

_DECIDED_SHOWN = 20


@page(PUBLISH)
def proposals(request: HttpRequest) -> HttpResponse:
    every = Proposal.objects.defer("before", "after")
    state = Proposal.State.OPEN
    shown = [*every.filter(state=state), *every.exclude(state=state)[:_DECIDED_SHOWN]]
    return render_page(request, "registry/proposals.html", title="Proposals", proposals=shown)


@page(PUBLISH)
def proposal(request: HttpRequest, proposal_id: int) -> HttpResponse:
    found, person = get_object_or_404(Proposal, pk=proposal_id), signed_in(request)
    if request.method == "POST":
        with faults_as_messages(request):
            if "accept" in request.POST:
                _accept(request, found, person)
            else:
                _decline(request, found, person)
        return redirect("proposal", found.pk)
    is_open = found.state == Proposal.State.OPEN
    return render_page(
        request,
        "registry/proposal.html",
        title=str(found).capitalize(),
        proposal=found,
        changes=proposed(found),
        obstacle=second_person_review.obstacle(found, person) if is_open else "",
        may_decide=is_open and second_person_review.may_decline(found, person),
        hide_banner=True,
    )


def _accept(request: HttpRequest, found: Proposal, person: Person) -> None:
    if not person.has_perm(GOVERN):
        raise PermissionDenied
    done = second_person_review.accept(found.pk, person)
    for edit in done.dropped_edits:
        messages.warning(request, f"Dropped from the draft, as it no longer fits: {edit}.")
    if done.is_in_force:
        messages.success(request, "Accepted, and in force.")
    else:
        messages.warning(request, "Not in force yet. One more governance user must accept it.")


def _decline(request: HttpRequest, found: Proposal, person: Person) -> None:
    if not second_person_review.may_decline(found, person):
        raise PermissionDenied
    second_person_review.decline(found.pk, person)
    messages.success(request, "Declined.")
