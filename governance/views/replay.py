"""Serve the replay's card, which the registry's pages load with htmx."""

from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, render
from django.utils import timezone

from governance.models import Replay
from governance.replay import runs
from governance.replay.report import CANNOT_KNOW
from plumbing.web.pages import page
from registry.models import Proposal
from registry.publishing.policy_actions import review_draft
from registry.roles import PUBLISH
from registry.versions import policy_in_force

_PERIODS = {"1": "day", "7": "7 days", "30": "30 days", "90": "90 days"}


@page(PUBLISH)
def of_draft(request: HttpRequest) -> HttpResponse:
    review = review_draft()
    subject = f"draft {review.digest}"
    if (days := request.POST.get("days", "")) in _PERIODS and not review.faults():
        before = policy_in_force().spec.document()
        runs.request_replay(subject, before, review.draft.document(), int(days))
    return _card(request, subject, periods=_PERIODS)


@page(PUBLISH)
def of_proposal(request: HttpRequest, proposal_id: int) -> HttpResponse:
    policies = Proposal.objects.filter(kind=Proposal.Kind.POLICY)
    proposal = get_object_or_404(policies.only("state"), pk=proposal_id)
    return _card(request, str(proposal), is_coming=proposal.state == Proposal.State.OPEN)


def _card(
    request: HttpRequest,
    subject: str,
    *,
    periods: dict[str, str] | None = None,
    is_coming: bool = False,
) -> HttpResponse:
    replay = Replay.objects.defer("before", "after").filter(subject=subject).first()
    if replay:
        given_up = replay.attempts >= runs.MAX_ATTEMPTS and replay.due_at < timezone.now()
        is_coming = replay.report is None and not given_up
    context = {"replay": replay, "is_coming": is_coming, "periods": periods, "caveat": CANNOT_KNOW}
    return render(request, "governance/replay.html", context)
