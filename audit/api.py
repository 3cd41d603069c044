"""`GET /api/v1/audit/events`."""

from django.db.models import QuerySet
from rest_framework import generics, serializers

from audit.models import Event
from audit.search import NewestFirst, find_events


class EventSerializer(serializers.ModelSerializer[Event]):
    detail = serializers.DictField(read_only=True)

    class Meta:
        model = Event
        exclude = ["retention", "digest"]


class Events(generics.ListAPIView[Event]):
    permission = "audit.view_event"
    serializer_class = EventSerializer
    pagination_class = NewestFirst

    def get_queryset(self) -> QuerySet[Event]:
        return find_events(self.request)
