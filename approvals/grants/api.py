"""Serve `/api/v1/grants`, for a person's token."""

from typing import Any
from uuid import UUID

from django.db.models import QuerySet
from drf_spectacular.utils import extend_schema, extend_schema_view
from rest_framework import generics, serializers, status
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.views import APIView

from approvals.grants import endings
from approvals.grants.giving import in_words
from approvals.models import Grant, GrantEnding
from plumbing.web.rest import Pages, read_query
from registry.accounts.people import signed_in
from registry.roles import DECIDE


class GrantFilters(serializers.Serializer[Any]):
    ended = serializers.BooleanField(default=False, help_text="Also list those that have ended.")
    others = serializers.BooleanField(
        default=False, help_text="Also list what other reviewers of your routes gave."
    )


class GivenGrant(serializers.Serializer[Grant]):
    """This approves further calls like one that a reviewer saw."""

    id = serializers.UUIDField()
    reviewer = serializers.CharField(source="person.username")
    task = serializers.UUIDField(source="task_id")
    call = serializers.UUIDField(source="call_id", help_text="The call that the reviewer saw.")
    tool = serializers.CharField()
    in_words = serializers.SerializerMethodField()
    arguments = serializers.DictField(source="bounds")
    reasons = serializers.ListField(child=serializers.CharField())
    calls = serializers.IntegerField(source="max_calls")
    used = serializers.IntegerField()
    let_through = serializers.SerializerMethodField(help_text="The calls that it approved.")
    created_at = serializers.DateTimeField()
    expires_at = serializers.DateTimeField()
    ended_at = serializers.DateTimeField(allow_null=True)
    ending = serializers.ChoiceField(GrantEnding.values, allow_blank=True)

    def get_in_words(self, grant: Grant) -> str:
        return in_words(grant)

    def get_let_through(self, grant: Grant) -> list[UUID]:
        return list(grant.calls_let_through.values_list("id", flat=True)) if grant.used else []


class NewestFirst(Pages):
    ordering = "-id"


@extend_schema_view(
    get=extend_schema(
        operation_id="list_grants",
        summary="This person's grants that are in force",
        parameters=[GrantFilters],
    )
)
class Grants(generics.ListAPIView[Grant]):
    permission = DECIDE
    serializer_class = GivenGrant
    pagination_class = NewestFirst

    def get_queryset(self) -> QuerySet[Grant]:
        person, wanted = signed_in(self.request), read_query(GrantFilters, self.request)
        endings.end_lapsed()
        grants = endings.visible_to(person)
        grants = grants if wanted["others"] else grants.filter(person=person)
        return grants if wanted["ended"] else grants.filter(ended_at=None)


class EndGrant(APIView):
    permission = DECIDE

    @extend_schema(operation_id="end_grant", summary="End a grant", responses={204: None})
    def delete(self, request: Request, grant_id: UUID) -> Response:
        endings.revoke(signed_in(request), grant_id)
        return Response(status=status.HTTP_204_NO_CONTENT)
