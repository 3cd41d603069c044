"""Serve the kill switch's page."""

from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect

from governance.kill_switch import halt, resume, targets
from plumbing.errors import NotFound
from plumbing.web.pages import page, posted, render_page
from registry.accounts.people import actor_of
from registry.roles import HALT


@page(HALT)
def kill_switch(request: HttpRequest) -> HttpResponse:
    if request.method != "POST":
        return render_page(
            request, "governance/kill_switch.html", title="Kill switch", targets=targets()
        )
    try:
        if "resume" in request.POST:
            resume(posted(request, "resume"), actor=actor_of(request))
        else:
            reason = posted(request, "reason")
            halt(posted(request, "target"), actor=actor_of(request), reason=reason)
    except NotFound as error:
        messages.error(request, str(error))
    return redirect("halts")
