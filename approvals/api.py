"""`/api/v1/approvals`, for a person's token."""

from typing import Any
from uuid import UUID

from django.db.models import QuerySet
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.views import APIView

from approvals.models import Decision
from approvals.outcomes import settle, unknown_for
from approvals.queue import queue_for
from approvals.voting import MAX_COMMENT_CHARS, cast_vote, tally
from orchestrator.models import Call
from plumbing.rest import Body, Pages
from registry.people import signed_in
from registry.roles import DECIDE


class NewVote(Body):
    decision = serializers.ChoiceField(Decision.values)
    revision = serializers.IntegerField(min_value=0, max_value=1_000_000_000)
    comment = serializers.CharField(max_length=MAX_COMMENT_CHARS, default="", allow_blank=True)


class Settlement(Body):
    effect = serializers.ChoiceField(["done", "none"])
    note = serializers.CharField(max_length=MAX_COMMENT_CHARS)


class OldestFirst(Pages):
    ordering = "id"


def _describe(call: Call) -> dict[str, Any]:
    task = call.task
    return {
        "call": call.id,
        "state": call.state,
        "revision": call.revision,
        "tool": call.tool,
        "operation": call.operation,
        "risk": call.risk,
        "arguments": call.arguments,
        "reasons": call.hold_reasons,
        "routes": tally(call),
        "agent": task.agent,
        "agent_reason": call.reason,
        "task": task.id,
        "task_type": task.type,
        "user": {"id": task.user_id, "role": task.user_role},
        "goal": task.goal,
        "trusted": task.trusted,
        "created_at": call.created_at,
        "expires_at": call.hold_deadline,
    }


def _page_of(calls: QuerySet[Call], request: Request) -> Response:
    pages = OldestFirst()
    return pages.get_paginated_response(
        list(map(_describe, pages.paginate_queryset(calls, request)))
    )


class Approvals(APIView):
    permission = DECIDE

    def get(self, request: Request) -> Response:
        return _page_of(queue_for(signed_in(request)), request)


class Outcomes(APIView):
    permission = DECIDE

    def get(self, request: Request) -> Response:
        return _page_of(unknown_for(signed_in(request)), request)


class Decide(APIView):
    permission = DECIDE

    def post(self, request: Request, call_id: UUID) -> Response:
        return Response(_describe(cast_vote(signed_in(request), call_id, **NewVote.read(request))))


class Settle(APIView):
    permission = DECIDE

    def post(self, request: Request, call_id: UUID) -> Response:
        return Response(_describe(settle(signed_in(request), call_id, **Settlement.read(request))))
