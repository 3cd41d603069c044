"""Finding events. The API and the page share these filters."""

from typing import Any

from django.db.models import Q, QuerySet
from rest_framework import serializers
from rest_framework.request import Request

from audit.models import Event
from plumbing.rest import Pages, read_query


class Filters(serializers.Serializer[Any]):
    task = serializers.UUIDField(required=False)
    call = serializers.UUIDField(required=False)
    kind = serializers.CharField(required=False, max_length=100)
    q = serializers.CharField(required=False, max_length=200)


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
