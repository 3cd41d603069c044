"""Serve the page for erasing a user."""

from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect

from audit.permissions import ERASE
from governance import erasure
from orchestrator.models import Task
from plumbing.errors import Problem
from plumbing.web.pages import page, posted, render_page
from registry.accounts.people import actor_of


@page(ERASE)
def erase(request: HttpRequest) -> HttpResponse:
    # Even the look-up is posted, which keeps the id out of URLs and their logs.
    user = posted(request, "user").strip()
    if "confirmed" not in request.POST:
        tasks = Task.objects.filter(user_id=user).count() if user else 0
        return render_page(
            request, "governance/erase.html", title="Erase a user", user_id=user, tasks=tasks
        )
    try:
        erased = erasure.erase(user, actor=actor_of(request))
    except Problem as problem:
        messages.error(request, str(problem))
    else:
        (messages.success if erased.is_complete else messages.warning)(request, str(erased))
    return redirect("erase")
