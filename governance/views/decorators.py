"""Supply the compiled draft to the pages that put it through the gate."""

from collections.abc import Callable
from functools import wraps

from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect

from plumbing.web.pages import View, page
from registry.draft import read_draft
from registry.policy.checks import policy_faults
from registry.policy.compiled import Policy
from registry.roles import GOVERN


def draft_page(view: Callable[[HttpRequest, Policy], HttpResponse]) -> View:
    @page(GOVERN)
    @wraps(view)
    def with_draft(request: HttpRequest) -> HttpResponse:
        if policy_faults(draft := read_draft()):
            messages.error(request, "That page needs a draft without faults. Fix these first.")
            return redirect("review")
        return view(request, Policy(0, draft))

    return with_draft
