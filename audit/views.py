"""The explorer: searching the log, downloading what was found, and the chain's badge."""

from datetime import timedelta
from typing import Any

from django.contrib import messages
from django.db import transaction
from django.db.models import QuerySet
from django.http import Http404, HttpRequest, HttpResponse, StreamingHttpResponse
from django.shortcuts import redirect
from django.views.decorators.http import require_POST
from rest_framework.exceptions import APIException
from rest_framework.request import Request

from audit import exports
from audit.log import Entry, person_actor, record
from audit.models import Event
from audit.proof import badge
from audit.search import Filters, NewestFirst, find_events
from plumbing.pages import page, render_page
from plumbing.problems import Problem, detail_of

READ_LOG = "audit.view_event"
_BARS, _EVENTS_CHARTED = 60, 5000
_LABELS = {
    "since": "Since (UTC)",
    "until": "Until (UTC)",
    "kind": "Outcome or kind",
    "code": "Reason code",
}


@page(READ_LOG)
def events(request: HttpRequest) -> HttpResponse:
    query, pages = Request(request), NewestFirst()
    filters = [
        (name, _LABELS.get(name, name.replace("_", " ").capitalize()), request.GET.get(name, ""))
        for name in map(str, Filters().fields)
        if name != "q"
    ]
    context: dict[str, Any] = {
        "filters": filters,
        "is_filtered": any(value for _, _, value in filters),
        "chain": badge.verdict(),
    }
    try:
        found = find_events(query)
        context["events"] = pages.paginate_queryset(found, query)
    except (APIException, Problem) as error:
        context |= {"status": 400, "error": detail_of(error)}
    else:
        context |= {"older": pages.get_next_link(), "newer": pages.get_previous_link()}
        context["histogram"] = _histogram(found)
    return render_page(request, "audit/events.html", title="Audit log", **context)


@page(READ_LOG)
@require_POST
def export(request: HttpRequest, suffix: str) -> Any:
    if suffix not in exports.FORMATS:
        raise Http404
    try:
        found = find_events(Request(request))
    except APIException as error:
        return HttpResponse(detail_of(error), "text/plain", status=400)
    with transaction.atomic():
        detail = {"format": suffix, "filters": request.GET.urlencode()}
        record(Entry("log.exported", person_actor(request.user.get_username()), detail))
    content_type, write = exports.FORMATS[suffix]
    headers = {"Content-Disposition": f'attachment; filename="audit.{suffix}"'}
    return StreamingHttpResponse(write(found), content_type, headers=headers)


@page(READ_LOG)
@require_POST
def verify(request: HttpRequest) -> HttpResponse:
    badge.ask_for_check()
    messages.info(request, "The whole chain is being checked. Reload to see the verdict.")
    return redirect("events")


def _histogram(found: QuerySet[Event]) -> dict[str, Any] | None:
    times = list(found.order_by("-id").values_list("time", flat=True)[:_EVENTS_CHARTED])
    if not times:
        return None
    start, end = min(times), max(times)
    width, counts = (end - start) / _BARS + timedelta(microseconds=1), [0] * _BARS
    for time in times:
        counts[(time - start) // width] += 1
    bars = [
        {
            "count": count,
            "height": round(100 * count / max(counts)),
            "since": (start + place * width).isoformat(),
            "until": (start + (place + 1) * width).isoformat(),
        }
        for place, count in enumerate(counts)
    ]
    is_partial = len(times) == _EVENTS_CHARTED
    return {"bars": bars, "start": start, "end": end, "total": len(times), "is_partial": is_partial}
