"""Read a search from a URL's query, for both the API and the console."""

from dataclasses import dataclass
from typing import Any

from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.utils.urls import replace_query_param

from audit.log import person_actor
from audit.models import Event
from audit.models.queries import LAST_ID
from audit.search.query import Search
from audit.search.times import is_day, moment_or_day
from plumbing.web.rest import read_query

_MAX_LISTED = 12
_LISTS = ("kind", "code", "risk")


def _text(**more: Any) -> serializers.CharField:
    return serializers.CharField(required=False, max_length=200, **more)


class EventFilters(serializers.Serializer[Any]):
    q = _text(help_text="Free text, in any case.")
    since = serializers.DateTimeField(required=False)
    until = serializers.DateTimeField(required=False)
    task = serializers.UUIDField(required=False)
    call = serializers.UUIDField(required=False)
    kind = _text(help_text="One or more, with commas between. So are code and risk.")
    code = _text()
    agent = _text()
    user = _text(trim_whitespace=False)
    task_type = _text()
    tool = _text()
    operation = _text()
    risk = _text()
    reviewer = _text(source="actor")
    trace_id = _text()
    policy_version = serializers.IntegerField(required=False, min_value=0, max_value=2**31 - 1)
    cursor = serializers.IntegerField(
        required=False, min_value=0, max_value=LAST_ID, help_text="As `next` gives it."
    )

    def validate(self, attrs: dict[str, Any]) -> dict[str, Any]:
        for name in _LISTS:
            if attrs.get(name, "").count(",") >= _MAX_LISTED:
                raise serializers.ValidationError({name: f"Give at most {_MAX_LISTED} values."})
        return attrs

    def validate_reviewer(self, name: str) -> str:
        return person_actor(name)


@dataclass(frozen=True)
class Page:
    search: Search
    events: list[Event]
    next: str | None


def read_search(request: Request, *, whole_days: bool = False) -> tuple[Search, int]:
    """Return the search, and the id that its page starts below.

    With `whole_days`, a day as `until` is included. Otherwise that is so only if it is `since` too,
    because programs page through the log from one day until the next.
    """
    given, typed = read_query(EventFilters, request), request.query_params.get("until", "").strip()
    if is_day(typed) and (whole_days or given.get("since") == given["until"]):
        given["until"] = moment_or_day(typed)[1]
    before, text = given.pop("cursor", LAST_ID), given.pop("q", "")
    times = {name: given.pop(name) for name in ("since", "until") if name in given}
    exact = {
        name: [part.strip() for part in value.split(",")] if name in _LISTS else [value]
        for name, value in given.items()
    }
    return Search(exact, text, **times), before


def read_page(request: Request, size: int, *, whole_days: bool = False) -> Page:
    search, before = read_search(request, whole_days=whole_days)
    found = search.page(size + 1, before=before)
    events, link = found[:size], None
    if len(found) > size:
        link = replace_query_param(request.build_absolute_uri(), "cursor", events[-1].id)
    return Page(search, events, link)
