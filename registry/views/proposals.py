"""Reading proposals, and deciding on them."""

from django.contrib import messages
from django.core.exceptions import PermissionDenied
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect

from plumbing.pages import page, render_page
from registry import accepting
from registry.models import Proposal
from registry.people import signed_in
from registry.proposals import proposed
from registry.roles import GOVERN, PUBLISH
from registry.views.publishing import faults_as_messages

_DECIDED_SHOWN = 20


@page(PUBLISH)
def proposals(request: HttpRequest) -> HttpResponse:
    every = Proposal.objects.defer("before", "after").select_related("member")
    state = Proposal.State.OPEN
    shown = [*every.filter(state=state), *every.exclude(state=state)[:_DECIDED_SHOWN]]
    return render_page(request, "registry/proposals.html", title="Proposals", proposals=shown)


@page(PUBLISH)
def proposal(request: HttpRequest, proposal_id: int) -> HttpResponse:
    found, person = get_object_or_404(Proposal, pk=proposal_id), signed_in(request)
    if request.method == "POST":
        if not person.has_perm(GOVERN):
            raise PermissionDenied
        accept = "accept" in request.POST
        with faults_as_messages(request):
            for edit in accepting.decide(found.pk, person, accept=accept):
                messages.warning(request, f"Dropped from the draft, as it no longer fits: {edit}.")
            messages.success(request, "Accepted, and in force." if accept else "Declined.")
        return redirect("proposal", found.pk)
    return render_page(
        request,
        "registry/proposal.html",
        title=str(found).capitalize(),
        proposal=found,
        changes=proposed(found),
        obstacle=accepting.obstacle(found, person),
        may_decide=found.state == Proposal.State.OPEN and person.has_perm(GOVERN),
        hide_banner=True,
    )
