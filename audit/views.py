"""The log's list page."""

from django.http import HttpRequest, HttpResponse
from rest_framework.exceptions import APIException
from rest_framework.request import Request

from audit.search import NewestFirst, find_events
from plumbing.pages import page, render_page
from plumbing.problems import Problem, detail_of


@page("audit.view_event")
def events(request: HttpRequest) -> HttpResponse:
    query, pages = Request(request), NewestFirst()
    try:
        found = pages.paginate_queryset(find_events(query), query)
    except (APIException, Problem) as error:
        return render_page(
            request, "audit/events.html", title="Audit log", status=400, error=detail_of(error)
        )
    return render_page(
        request,
        "audit/events.html",
        title="Audit log",
        events=found,
        older=pages.get_next_link(),
        newer=pages.get_previous_link(),
    )
