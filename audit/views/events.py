"""Serve the explorer's tab for events, and take a request to check the log."""

from typing import Any

from django.contrib import messages
from django.http import HttpRequest, HttpResponse, QueryDict
from django.shortcuts import redirect
from django.urls import reverse
from django.views.decorators.http import require_POST
from rest_framework.exceptions import APIException
from rest_framework.request import Request

from audit.permissions import READ_LOG
from audit.sealing import log_checks
from audit.search.filters import EventFilters, read_page, read_search
from audit.search.histogram import MAX_COUNTED, Histogram, exact_count, histogram
from plumbing.errors import Problem, detail_of
from plumbing.text import counted
from plumbing.web import charts
from plumbing.web.htmx import HtmxRequest
from plumbing.web.number_formats import whole
from plumbing.web.pages import page, render_page
from plumbing.web.template_filters import with_query
from plumbing.web.time_zones import in_readers_zone

_PER_PAGE = 50
_LABELS = {
    "kind": "Outcome or kind",
    "code": "Reason code",
}


@page(READ_LOG)
@in_readers_zone
def events(request: HtmxRequest) -> HttpResponse:
    filters = [
        (name, _LABELS.get(name, name.replace("_", " ").capitalize()), request.GET.get(name, ""))
        for name in map(str, EventFilters().fields)
        if name not in ("q", "cursor")
    ]
    context: dict[str, Any] = {
        "filters": filters,
        "is_filtered": any(value for _, _, value in filters),
        "badge": log_checks.status(),
    }
    try:
        found = read_page(Request(request), _PER_PAGE, whole_days=True)
    except (APIException, Problem) as error:
        context |= {"status": 400, "error": detail_of(error)}
    else:
        context |= {"events": found.events, "older": found.next}
        if found.events and (spread := histogram(found.search)):
            context |= {"histogram": spread, "chart": _chart(request, spread)}
            context["total"] = counted(sum(spread.counts), "event")
    # A live search fetches only its matches again, so what is being typed stays.
    template = "audit/found.html" if request.htmx else "audit/events.html"
    return render_page(request, template, title="Audit log", **context)


@page(READ_LOG)
@in_readers_zone
def count(request: HttpRequest) -> HttpResponse:
    """Count exactly. That can mean reading the whole log, so the page does not wait for it."""
    try:
        number = exact_count(read_search(Request(request), whole_days=True)[0])
    except (APIException, Problem) as error:
        return HttpResponse(detail_of(error), "text/plain", status=400)
    return HttpResponse(
        counted(number, "event") if number is not None else f"More than {MAX_COUNTED:,} events"
    )


@page(READ_LOG)
@require_POST
def verify(request: HttpRequest) -> HttpResponse:
    log_checks.request_check()
    messages.info(request, "The whole log is being checked. Reload to see the verdict.")
    if "from_pack" in request.POST:
        return redirect(
            with_query(reverse("evidence"), QueryDict(request.POST["from_pack"]).dict())
        )
    return redirect("calls" if "from_calls" in request.POST else "events")


def _chart(request: HttpRequest, spread: Histogram) -> charts.Chart:
    points = []
    for place, number in enumerate(spread.counts):
        since = spread.start + place * spread.step
        period = {"since": since.isoformat(), "until": (since + spread.step).isoformat()}
        link = with_query(request.get_full_path(), {**period, "cursor": ""})
        points.append(charts.Point(since, number or None, link))
    return charts.bars(points, whole)
