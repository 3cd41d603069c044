"""Serve the log's explorer: searching, downloading what was found, and asking for a check."""

from typing import Any

from django.contrib import messages
from django.db import transaction
from django.http import Http404, HttpRequest, HttpResponse, QueryDict, StreamingHttpResponse
from django.shortcuts import redirect
from django.urls import reverse
from django.views.decorators.http import require_POST
from rest_framework.exceptions import APIException
from rest_framework.request import Request

from audit.log import Entry, person_actor, record
from audit.permissions import READ_LOG
from audit.sealing import log_checks
from audit.search import downloads
from audit.search.filters import EventFilters, read_page, read_search
from audit.search.histogram import Histogram, histogram
from plumbing.errors import detail_of
from plumbing.web import charts
from plumbing.web.htmx import HtmxRequest
from plumbing.web.number_formats import whole
from plumbing.web.pages import page, render_page
from plumbing.web.template_filters import with_query

_PER_PAGE = 50
_LABELS = {
    "since": "Since (UTC)",
    "until": "Until (UTC)",
    "kind": "Outcome or kind",
    "code": "Reason code",
}


@page(READ_LOG)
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
        found = read_page(Request(request), _PER_PAGE)
    except APIException as error:
        context |= {"status": 400, "error": detail_of(error)}
    else:
        context |= {"events": found.events, "older": found.next}
        if found.events and (counted := histogram(found.search)):
            context |= {"histogram": counted, "chart": _chart(request, counted)}
            context["total"] = whole(sum(counted.counts))
    # A live search fetches only its matches again, so what is being typed stays.
    template = "audit/found.html" if request.htmx else "audit/events.html"
    return render_page(request, template, title="Audit log", **context)


@page(READ_LOG)
@require_POST
def export(request: HttpRequest, suffix: str) -> Any:
    if suffix not in downloads.FORMATS:
        raise Http404
    try:
        found, _ = read_search(Request(request))
    except APIException as error:
        return HttpResponse(detail_of(error), "text/plain", status=400)
    with transaction.atomic():
        detail = {"format": suffix, "filters": request.GET.urlencode()}
        record(Entry("log.exported", person_actor(request.user.get_username()), detail))
    content_type, write = downloads.FORMATS[suffix]
    headers = {"Content-Disposition": f'attachment; filename="audit.{suffix}"'}
    return StreamingHttpResponse(write(found), content_type, headers=headers)


@page(READ_LOG)
@require_POST
def verify(request: HttpRequest) -> HttpResponse:
    log_checks.request_check()
    messages.info(request, "The whole log is being checked. Reload to see the verdict.")
    if "from_pack" in request.POST:
        return redirect(
            with_query(reverse("evidence"), QueryDict(request.POST["from_pack"]).dict())
        )
    return redirect("events")


def _chart(request: HttpRequest, counted: Histogram) -> charts.Chart:
    points = []
    for place, count in enumerate(counted.counts):
        since = counted.start + place * counted.step
        period = {"since": since.isoformat(), "until": (since + counted.step).isoformat()}
        link = with_query(request.get_full_path(), {**period, "cursor": ""})
        points.append(charts.Point(since, count or None, link))
    return charts.bars(points, whole)
