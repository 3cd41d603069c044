"""Serve the explorer's list of calls: to auditors whole, and to governance where a rule matched."""

import re
from datetime import datetime
from typing import Any

from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.urls import reverse
from django.utils import timezone

from audit.calls import syntax
from audit.calls.query import Query
from audit.calls.search import CallSearch, Overview, Place
from audit.calls.suggestions import suggestions
from audit.permissions import READ_LOG, READ_MATCHES
from audit.sealing import call_indexing, log_checks
from audit.search import times
from audit.search.filters import EventFilters
from plumbing.errors import Problem
from plumbing.text import storable
from plumbing.web import charts
from plumbing.web.htmx import HtmxRequest
from plumbing.web.number_formats import whole
from plumbing.web.pages import page, render_page
from plumbing.web.template_filters import with_query
from plumbing.web.time_zones import in_readers_zone

_PER_PAGE = 50
_PERIOD = re.compile(rf"(?i)(?<!\S)(?:{times.SPAN}|(?:since|until|on):\S*)(?!\S)")
_STACKS = {
    charts.Series("Succeeded", "good"): ["succeeded"],
    charts.Series("Not ended", "none"): ["held", "queued", "running"],
    charts.Series("Refused or not approved", "warning"): [
        "refused",
        "rejected",
        "expired",
        "cancelled",
    ],
    charts.Series("Failed or unknown", "bad"): ["failed", "unknown"],
}


@page(READ_LOG)
def calls(request: HtmxRequest) -> HttpResponse:
    # Links to events had this address once.
    if request.GET.keys() & EventFilters().fields.keys() - {"q"}:
        return redirect(f"{reverse('events')}?{request.GET.urlencode()}")
    return _explore(request, title="Audit log", is_whole=True)


@page(READ_MATCHES)
def matches(request: HtmxRequest) -> HttpResponse:
    return _explore(request, title="Matched calls", is_whole=False)


@page(READ_MATCHES)
def suggest(request: HttpRequest) -> HttpResponse:
    query = Query()
    among = CallSearch(query if request.user.has_perm(READ_LOG) else query.among_matches())
    options = suggestions(storable(request.GET.get("q", "")), among)
    return render(request, "audit/suggestions.html", {"options": options})


@in_readers_zone
def _explore(request: HtmxRequest, *, title: str, is_whole: bool) -> HttpResponse:
    typed = request.GET.get("q", "")
    context: dict[str, Any] = {
        "is_whole": is_whole,
        "badge": is_whole and log_checks.status(),
        "spans": [
            (span, _link(request, span, anew=True), span in typed) for span in times.USUAL_SPANS
        ],
        "any_time": _PERIOD.search(typed) and _link(request, "", anew=True),
    }
    try:
        query = syntax.parse(typed) if is_whole else syntax.parse(typed).among_matches()
        before = Place.parse(older) if (older := request.GET.get("older")) else None
    except Problem as problem:
        context |= {"status": 400, "error": str(problem)}
    else:
        context["is_complete"] = call_indexing.catch_up()
        search = CallSearch(query)
        found = search.page(_PER_PAGE, before, overview=True)
        context |= {
            "query": query,
            "found": found,
            "cut": search.count_cut(),
        }
        if is_whole and not found.count and len(query.readings) > 1:
            context["unmatched"] = search.unmatched()
        if found.overview:
            context["chart"] = _chart(request, found.overview)
            context["facets"] = {
                key: [(value, n, _link(request, syntax.written(key, value))) for value, n in values]
                for key, values in found.overview.facets.items()
            }
    # A live search fetches only its matches again, so what is being typed stays.
    template = "audit/found_calls.html" if request.htmx else "audit/calls.html"
    return render_page(request, template, title=title, **context)


def _link(request: HttpRequest, more: str, *, anew: bool = False) -> str:
    """Return the address of this search with one more part. `anew` replaces its period."""
    typed = request.GET.get("q", "")
    typed = _PERIOD.sub("", typed) if anew else typed
    q = typed if f" {more} " in f" {typed} " else f"{typed.strip()} {more}"
    changes = {"q": q.strip(), "older": "", "zone": timezone.get_current_timezone_name()}
    return with_query(request.get_full_path(), changes)


def _chart(request: HttpRequest, overview: Overview) -> charts.Chart:
    def written(time: datetime) -> str:
        return timezone.localtime(time).isoformat()

    points = []
    for start, outcomes in overview.bars.items():
        parts = [sum(outcomes.get(each, 0) for each in stacked) for stacked in _STACKS.values()]
        period = f"since:{written(start)} until:{written(start + overview.step)}"
        points.append(charts.Point(start, sum(parts) or None, _link(request, period), parts=parts))
    return charts.bars(points, whole, series=list(_STACKS))
