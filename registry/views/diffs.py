"""Serve a diff a few changes at a time, since writing a thousand tools as YAML takes seconds."""

from django.core.paginator import Paginator
from django.http import HttpRequest, HttpResponse
from django.shortcuts import render

from registry.policy.diff import PolicyChange

_PER_PAGE = 10


def render_diff(request: HttpRequest, changes: list[PolicyChange]) -> HttpResponse:
    """Render one page of the changes whose key holds the query's `q`."""
    wanted = request.GET.get("q", "").strip().casefold()
    found = [change for change in changes if wanted in change.key.casefold()]
    # The few rules and permissions of a large import must not come after all of its tools.
    found.sort(key=lambda change: change.section == "tools")
    shown = Paginator(found, _PER_PAGE).get_page(request.GET.get("page"))
    return render(request, "registry/diff_page.html", {"page": shown})
