"""Finding events. The API and the page share these filters."""

from typing import Any

from django.db.models import Q, QuerySet
from rest_framework import serializers
from rest_framework.request import Request

from audit.log import person_actor
from audit.models import Event
from plumbing.rest import Pages, read_query


def _text(**more: Any) -> serializers.CharField:
    return serializers.CharField(required=False, max_length=200, **more)


class Filters(serializers.Serializer[Any]):
    """A filter's `source` is the lookup that it stands for."""

    q = _text()
    since = serializers.DateTimeField(required=False, source="time__gte")
    until = serializers.DateTimeField(required=False, source="time__lt")
    task = serializers.UUIDField(required=False)
    call = serializers.UUIDField(required=False)
    kind = _text()
    code = _text()
    agent = _text()
    user = _text()
    task_type = _text()
    tool = _text()
    operation = _text()
    risk = _text()
    reviewer = _text(source="actor")
    trace_id = _text()
    policy_version = serializers.IntegerField(required=False, min_value=0, max_value=2**31 - 1)

    def validate_reviewer(self, name: str) -> str:
        return person_actor(name)


class NewestFirst(Pages):
    ordering = "-id"


def find_events(request: Request) -> QuerySet[Event]:
    exact = read_query(Filters, request)
    text = exact.pop("q", "")
    events = Event.objects.select_related("payload").filter(**exact)
    if not text:
        return events
    found = Q(payload__body__icontains=text) | Q(trace_id=text)
    for column in ("kind", "actor", "agent", "user", "tool", "code"):
        found |= Q(**{f"{column}__icontains": text})
    return events.filter(found)
