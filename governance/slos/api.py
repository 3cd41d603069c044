"""Serve `GET /api/v1/slos`."""

from typing import Any

from drf_spectacular.utils import extend_schema
from rest_framework import serializers as s
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.views import APIView

from audit.permissions import READ_SLOS
from governance.slos import definitions


class SloSerializer(s.Serializer[Any]):
    name = s.CharField()
    tool = s.CharField(allow_null=True)
    value = s.FloatField(allow_null=True, help_text="A rate from 0 to 1, or seconds.")
    target = s.FloatField()
    state = s.CharField(help_text="ok, missed, alert or no_data")
    sample = s.IntegerField()
    error_budget_left = s.FloatField(allow_null=True)


class SloList(s.Serializer[Any]):
    results = SloSerializer(many=True)


class Slos(APIView):
    permission = READ_SLOS

    @extend_schema(operation_id="list_slos", summary="How each SLO stands", responses=SloList)
    def get(self, request: Request) -> Response:
        return Response(SloList({"results": definitions.published_slos().readings()}).data)
