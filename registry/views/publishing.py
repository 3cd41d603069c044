"""Reviewing and publishing the draft."""

from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.views.decorators.http import require_POST

from plumbing.pages import page, render_page
from plumbing.problems import Conflict
from plumbing.text import counted, storable
from registry import publishing
from registry.models import PolicyVersion
from registry.people import actor_of
from registry.policy.faults import InvalidPolicy
from registry.roles import PUBLISH


@page(PUBLISH)
def review(request: HttpRequest) -> HttpResponse:
    draft = publishing.review_draft()
    return render_page(
        request,
        "registry/review.html",
        title="Review and publish",
        review=draft,
        faults=draft.faults(),
        version=PolicyVersion.objects.defer("document").filter(number=draft.in_force).first(),
        hide_banner=True,
    )


@page(PUBLISH)
@require_POST
def publish(request: HttpRequest) -> HttpResponse:
    try:
        done = publishing.publish(
            actor=actor_of(request),
            note=storable(request.POST.get("note", "")[:2000]),
            reviewed=request.POST.get("reviewed", ""),
        )
    except (Conflict, InvalidPolicy) as error:
        messages.error(request, str(error))
    else:
        made = counted(len(done.changes), "change")
        messages.success(request, f"Version {done.version} is in force, with {made}.")
    return redirect("review")


@page(PUBLISH)
@require_POST
def discard(request: HttpRequest) -> HttpResponse:
    try:
        publishing.discard_draft(actor=actor_of(request), reviewed=request.POST.get("reviewed", ""))
    except Conflict as error:
        messages.error(request, str(error))
    else:
        messages.success(request, "The draft is back to the version in force.")
    return redirect("review")
