"""Stream all the matches of a search as CSV or JSON Lines, in constant memory."""

from collections.abc import Callable, Iterator
from typing import Any

from django.db import transaction
from django.http import Http404, HttpRequest, HttpResponse, StreamingHttpResponse
from django.views.decorators.http import require_POST
from rest_framework.exceptions import APIException
from rest_framework.request import Request

from audit.calls import serializers, syntax
from audit.calls.search import CallSearch
from audit.log import Entry, person_actor, record
from audit.permissions import READ_LOG
from audit.sealing import call_indexing
from audit.search.filters import read_search
from audit.serializers import EventSerializer
from plumbing.errors import Conflict, Problem, detail_of
from plumbing.gist import name_of
from plumbing.jsonwalk import flatten
from plumbing.web import downloads
from plumbing.web.pages import page
from plumbing.web.time_zones import in_readers_zone

_MAX_ARGUMENT_COLUMNS = 100
_OTHERS = "other_arguments"
Writer = Callable[[HttpRequest, str], Iterator[str]]


@page(READ_LOG)
@require_POST
@in_readers_zone
def export_events(request: HttpRequest, suffix: str) -> Any:
    return _download(request, "audit", suffix, _events)


@page(READ_LOG)
@require_POST
@in_readers_zone
def export_calls(request: HttpRequest, suffix: str) -> Any:
    return _download(request, "calls", suffix, _calls)


def _download(request: HttpRequest, name: str, suffix: str, write: Writer) -> Any:
    if suffix not in downloads.CONTENT_TYPES:
        raise Http404
    try:
        content = write(request, suffix)
    except (APIException, Problem) as error:
        return HttpResponse(detail_of(error), "text/plain", status=400)
    detail = {"format": suffix, "filters": request.GET.urlencode()}
    with transaction.atomic():
        detail |= {"of": name} if write is _calls else {}
        record(Entry("log.exported", person_actor(request.user.get_username()), detail))
    headers = {"Content-Disposition": f'attachment; filename="{name}.{suffix}"'}
    return StreamingHttpResponse(content, downloads.CONTENT_TYPES[suffix], headers=headers)


def _events(request: HttpRequest, suffix: str) -> Iterator[str]:
    search, _ = read_search(Request(request), whole_days=True)
    pages = (EventSerializer(events, many=True).data for events in search.pages())
    if suffix == "jsonl":
        return downloads.as_json_lines(pages)
    return downloads.as_csv(list(EventSerializer().fields), pages)


def _calls(request: HttpRequest, suffix: str) -> Iterator[str]:
    search = CallSearch(syntax.parse(request.GET.get("q", "")))
    if not call_indexing.catch_up():
        raise Conflict("The newest calls are not indexed yet, and would be missing. Try again.")
    pages = map(serializers.rows, search.pages())
    if suffix == "jsonl":
        return downloads.as_json_lines(pages)
    names = search.argument_names(_MAX_ARGUMENT_COLUMNS)
    facts = [
        name for name in map(str, serializers.LoggedCallSerializer().fields) if name != "arguments"
    ]
    columns = [*facts, *(f"args.{name}" for name in names), _OTHERS]
    return downloads.as_csv(columns, ([_spread(row, names) for row in rows] for rows in pages))


def _spread(row: dict[str, Any], names: list[str]) -> dict[str, Any]:
    """Give each of these arguments a column. The others share one, so that none is lost."""
    lists = {key: ", ".join(row[key]) for key in ("approvers", "rules")}
    if not isinstance(row["arguments"], dict):
        return row | lists | {_OTHERS: row["arguments"]}
    others = {}
    for path, value in flatten(row["arguments"], lists=False):
        if (name := name_of(path)) in names and f"args.{name}" not in row:
            row[f"args.{name}"] = "null" if value is None else value
        else:
            others[name] = value
    return row | lists | {_OTHERS: others or None}
