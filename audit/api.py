"""Serve `GET /api/v1/audit/events`."""

from typing import Any

from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.views import APIView

from audit.permissions import READ_LOG
from audit.search.filters import EventFilters, read_page
from audit.serializers import EventSerializer
from plumbing.web.rest import Pages


class EventPage(serializers.Serializer[Any]):
    results = EventSerializer(many=True, source="events")
    next = serializers.CharField(allow_null=True)


class Events(APIView):
    permission = READ_LOG

    @extend_schema(
        operation_id="list_events",
        summary="The log, newest first",
        parameters=[EventFilters],
        responses=EventPage,
    )
    def get(self, request: Request) -> Response:
        return Response(EventPage(read_page(request, Pages.page_size)).data)
