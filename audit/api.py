"""`GET /api/v1/audit/events`."""

from django.db.models import QuerySet
from drf_spectacular.utils import extend_schema
from rest_framework import generics, serializers

from audit.models import Event
from audit.search import Filters, NewestFirst, find_events


class EventSerializer(serializers.ModelSerializer[Event]):
    detail = serializers.DictField(read_only=True)

    class Meta:
        model = Event
        exclude = ["retention", "digest"]


@extend_schema(operation_id="list_events", summary="The log, newest first", parameters=[Filters])
class Events(generics.ListAPIView[Event]):
    permission = "audit.view_event"
    serializer_class = EventSerializer
    pagination_class = NewestFirst

    def get_queryset(self) -> QuerySet[Event]:
        return find_events(self.request)
