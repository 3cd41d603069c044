"""Serve `GET /api/v1/audit/calls` and `GET /api/v1/audit/events`."""

from typing import Any

from django.utils import timezone
from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.utils.urls import replace_query_param
from rest_framework.views import APIView

from audit.calls import syntax
from audit.calls.query import Query
from audit.calls.search import MAX_COUNTED, CallSearch, Place
from audit.calls.serializers import LoggedCallSerializer
from audit.permissions import READ_LOG, READ_MATCHES
from audit.sealing import call_indexing
from audit.search.filters import EventFilters, read_page
from audit.serializers import EventSerializer
from plumbing.errors import Forbidden
from plumbing.web.rest import Pages, read_query
from plumbing.web.time_zones import zone_named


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


class CallFilters(serializers.Serializer[Any]):
    q = serializers.CharField(
        default="",
        allow_blank=True,
        max_length=syntax.MAX_CHARS,
        help_text="Words and filters, such as `tool:refund args.amount>200 last 7 days`.",
    )
    zone = serializers.CharField(default="UTC", help_text="The time zone of the days in `q`.")
    cursor = serializers.CharField(default="", help_text="As `next` gives it.")


class CallPage(serializers.Serializer[Any]):
    count = serializers.IntegerField(help_text=f"At most {MAX_COUNTED:,}.")
    count_is_exact = serializers.BooleanField()
    is_complete = serializers.BooleanField(
        help_text="False while the newest events are not yet sealed and indexed."
    )
    cut = serializers.IntegerField(
        help_text="How many calls of the period are too large for all their words and arguments "
        "to be searched. `was:cut` finds them."
    )
    results = LoggedCallSerializer(many=True, source="calls")
    next = serializers.CharField(allow_null=True)


class Calls(APIView):
    permission = READ_MATCHES

    def check_permissions(self, request: Request) -> None:
        super().check_permissions(request)
        if not (request.user.has_perm(READ_LOG) or _query(request).names_a_rule):
            raise Forbidden("Your role opens only the calls that a rule matched. Add rule:NAME.")

    @extend_schema(
        operation_id="search_calls",
        summary="The log's calls, newest first",
        parameters=[CallFilters],
        responses=CallPage,
    )
    def get(self, request: Request) -> Response:
        query, cursor = _query(request), read_query(CallFilters, request)["cursor"]
        before, is_complete = Place.parse(cursor) if cursor else None, call_indexing.catch_up()
        found = (search := CallSearch(query)).page(Pages.page_size, before)
        url = request.build_absolute_uri()
        link = found.next and replace_query_param(url, "cursor", found.next.cursor)
        more = {"next": link, "is_complete": is_complete, "cut": search.count_cut()}
        return Response(CallPage(vars(found) | more).data)


def _query(request: Request) -> Query:
    given = read_query(CallFilters, request)
    with timezone.override(zone_named(given["zone"])):
        return syntax.parse(given["q"])
