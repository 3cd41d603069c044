"""Serve the pages on which people decide about a change: the draft's, and a proposal's."""

from typing import Any

from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404

from governance.lint import mistakes
from plumbing.web.pages import page, render_page
from registry.accounts.people import signed_in
from registry.models import PolicyVersion, Proposal
from registry.policy.compiled import Policy
from registry.policy.diff import PolicyChange
from registry.policy.frozen import compiled
from registry.proposals import frozen_sides, proposed
from registry.publishing import second_person_review
from registry.publishing.policy_actions import review_draft
from registry.publishing.summary import counts, summarise
from registry.roles import PUBLISH
from registry.versions import frozen_version
from registry.views.proposals import decide


@page(PUBLISH)
def review(request: HttpRequest) -> HttpResponse:
    draft = review_draft()
    before = compiled(frozen_version(draft.in_force))
    if faults := draft.faults():
        told: dict[str, Any] = {"sentences": counts(draft.changes)}
    else:
        told = _told(before, compiled(draft.frozen), draft.changes)
        told["failed_tests"] = draft.failed_tests()
        told["tests"] = len(draft.frozen.sections["tests"])
    return render_page(
        request,
        "governance/review.html",
        title="Review and publish",
        review=draft,
        faults=faults,
        version=PolicyVersion.objects.defer("document").filter(number=draft.in_force).first(),
        four_eyes=before.spec.governance.four_eyes,
        hide_banner=True,
        **told,
    )


@page(PUBLISH)
def proposal(request: HttpRequest, proposal_id: int) -> HttpResponse:
    found = get_object_or_404(Proposal.objects.defer("before", "after"), pk=proposal_id)
    if request.method == "POST":
        return decide(request, found)
    is_open, person = found.state == Proposal.State.OPEN, signed_in(request)
    changes, told = proposed(found), {}
    if found.kind == Proposal.Kind.POLICY:
        before, after = frozen_sides(found)
        told = _told(compiled(before), compiled(after), changes, warns=is_open)
    return render_page(
        request,
        "governance/proposal.html",
        title=str(found).capitalize(),
        proposal=found,
        changes=changes,
        obstacle=second_person_review.obstacle(found, person) if is_open else "",
        may_decide=is_open and second_person_review.may_decline(found, person),
        hide_banner=True,
        **told,
    )


def _told(
    before: Policy, after: Policy, changes: list[PolicyChange], *, warns: bool = True
) -> dict[str, Any]:
    """Return the sentences, with the warnings that the change brings and those that stood."""
    found = mistakes(after) if warns else []
    stood = set(mistakes(before)) if found else set()
    doubted = {finding.subject for finding in found}
    keys = {change.key for change in changes if f"{change.noun} {change.name}" in doubted}
    return {
        "sentences": summarise(before, after, changes, doubted=keys),
        "warnings": [finding for finding in found if finding not in stood],
        "standing_warnings": [finding for finding in found if finding in stood],
    }
