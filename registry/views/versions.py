"""Show the policy's history, and roll back to a version."""

from django.core.paginator import Paginator
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect
from django.views.decorators.http import require_POST

from plumbing.text import storable
from plumbing.web.pages import page, render_page
from registry.accounts.people import actor_of
from registry.models import PolicyVersion
from registry.policy.diff import PolicyChange, changes
from registry.publishing import policy_actions
from registry.roles import PUBLISH, SET_ADDRESS
from registry.versions import policy_in_force
from registry.views.publishing import announce, faults_as_messages

_PER_PAGE = 10


@page(PUBLISH)
def history(request: HttpRequest) -> HttpResponse:
    """List the versions.

    The query's `of` narrows them to one object, as in `tools/billing.refund`.
    """
    versions, key = PolicyVersion.objects.order_by("-number"), storable(request.GET.get("of", ""))
    if key:
        versions = versions.filter(changed__contains=[key])
    shown = Paginator(versions, _PER_PAGE).get_page(request.GET.get("page"))
    return render_page(
        request,
        "registry/versions.html",
        title=f"History of {key.partition('/')[2]}" if key else "Versions",
        page=shown,
        versions=[(v, [c for c in _changes(v) if key in ("", c.key)]) for v in shown],
        in_force=policy_in_force().version,
        key=key,
    )


@page(PUBLISH)
@require_POST
def roll_back(request: HttpRequest, number: int) -> HttpResponse:
    version = get_object_or_404(PolicyVersion.objects.only("number"), number=number)
    with faults_as_messages(request):
        done = policy_actions.roll_back(
            version.number,
            actor=actor_of(request),
            may_set_addresses=request.user.has_perm(SET_ADDRESS),
        )
        return announce(request, done, "versions")
    return redirect("versions")


def _changes(version: PolicyVersion) -> list[PolicyChange]:
    earlier = PolicyVersion.objects.filter(number=version.number - 1).first()
    return changes(earlier.document if earlier else {}, version.document)
