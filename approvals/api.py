"""Serve `/api/v1/approvals` and `/api/v1/outcomes`, for a person's token."""

from typing import Any
from uuid import UUID

from django.db.models import QuerySet
from drf_spectacular.utils import extend_schema, extend_schema_field, extend_schema_view
from rest_framework import generics, serializers
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.views import APIView

from approvals.call_detail import parts_of
from approvals.grants.bounds import check_shape
from approvals.grants.giving import Terms
from approvals.limit_totals import totals_with
from approvals.models import VoteChoice
from approvals.queue import queue_for
from approvals.unknown_outcomes import settle, unknown_for
from approvals.votes import MAX_COMMENT_CHARS, cast_vote, tally
from orchestrator.admission.turns import MAX_CALLS_WITH_ITEMS
from orchestrator.lifecycle.arguments import fixed_on, shown_arguments
from orchestrator.models import Call, State
from plumbing import jsontext
from plumbing.errors import Problem
from plumbing.web.rest import Body, Pages, Verbatim, with_examples
from registry.accounts.people import signed_in
from registry.roles import DECIDE
from registry.versions import policy_in_force

_PREVIEW_KEYS = ("at", "data", "watched", "missing", "error")
_VOTES = {
    "Approve": {"decision": "approve", "revision": 1, "comment": "The order came late."},
    "Reject": {"decision": "reject", "revision": 1, "comment": "It was already refunded."},
    "Approve, with a grant": {
        "decision": "approve",
        "revision": 1,
        "grant": {"calls": 10, "seconds": 600, "arguments": {"amount": {"max": 20}}},
    },
}
_SETTLEMENTS = {
    "It happened": {"effect": "done", "note": "The shop's records show it."},
    "It did not happen": {"effect": "none", "note": "The shop has no record of it."},
}


class GrantTerms(Body):
    """Approve further calls like this one too, where its route allows that."""

    calls = serializers.IntegerField(min_value=1, help_text="How many further calls.")
    seconds = serializers.IntegerField(min_value=1)
    arguments = Verbatim(
        default=dict,
        help_text='For each argument that may differ: "any", or an object with `min`, `max`, `in` '
        "or `under`.",
    )

    def validate_arguments(self, bounds: Any) -> Any:
        try:
            check_shape(bounds)
        except Problem as problem:
            raise serializers.ValidationError(str(problem)) from None
        return bounds


@with_examples(_VOTES)
class NewVote(Body):
    decision = serializers.ChoiceField(VoteChoice.values)
    revision = serializers.IntegerField(min_value=0, max_value=1_000_000_000)
    comment = serializers.CharField(max_length=MAX_COMMENT_CHARS, default="", allow_blank=True)
    arguments = Verbatim(default=None, allow_null=True, help_text="A JSON merge patch, to edit.")
    drop = serializers.ListField(
        child=serializers.IntegerField(min_value=0),
        default=list,
        max_length=MAX_CALLS_WITH_ITEMS,
        help_text="The items to leave out of a batch, counted from 0.",
    )
    grant = GrantTerms(default=None, allow_null=True)

    def validate_grant(self, terms: dict[str, Any] | None) -> Terms | None:
        return Terms(**terms) if terms else None

    def validate_arguments(self, patch: Any) -> Any:
        if not isinstance(patch, dict | None):
            raise serializers.ValidationError("This must be a JSON object.")
        return patch


@with_examples(_SETTLEMENTS)
class Settlement(Body):
    effect = serializers.ChoiceField(["done", "none"])
    note = serializers.CharField(max_length=MAX_COMMENT_CHARS)


class _Amount(serializers.CharField):
    """This is a decimal number as text, so that it keeps every digit."""

    def to_representation(self, value: Any) -> str:
        return jsontext.digits(value)


class LimitTotal(serializers.Serializer[Any]):
    """This is a running total that a call counts towards."""

    name = serializers.CharField(source="limit.spec.name")
    key = serializers.CharField(allow_blank=True, help_text="Whose total it is.")
    total = _Amount(source="used", help_text="With this call, and all others that have not ended.")
    amount = _Amount(source="own", help_text="What this call adds.")
    max = _Amount(source="limit.spec.max")
    window_s = serializers.IntegerField(source="limit.spec.window_s")


class CallForReview(serializers.Serializer[Call]):
    """This call waits, or waited, for a person."""

    call = serializers.UUIDField(source="id")
    state = serializers.CharField()
    revision = serializers.IntegerField()
    tool = serializers.CharField()
    summary = serializers.CharField(allow_blank=True)
    operation = serializers.CharField()
    risk = serializers.CharField()
    arguments = serializers.SerializerMethodField()
    fixed_arguments = serializers.SerializerMethodField(
        help_text="The arguments that the policy gives, which an edit cannot change."
    )
    reasons = serializers.ListField(source="hold_reasons", child=serializers.CharField())
    duplicate_of = serializers.UUIDField(
        source="duplicate_of_id", allow_null=True, help_text="The call that it may repeat."
    )
    grant = serializers.SerializerMethodField(help_text="The grant that was given on it.")
    preview = serializers.SerializerMethodField()
    limits = serializers.SerializerMethodField()
    routes = serializers.SerializerMethodField()
    agent = serializers.CharField(source="task.agent")
    agent_reason = serializers.CharField(source="reason")
    task = serializers.UUIDField(source="task_id")
    task_type = serializers.CharField(source="task.type")
    user = serializers.SerializerMethodField()
    goal = serializers.CharField(source="task.goal")
    trusted = serializers.SerializerMethodField()
    created_at = serializers.DateTimeField()
    expires_at = serializers.DateTimeField(source="hold_deadline", allow_null=True)

    def get_arguments(self, call: Call) -> dict[str, Any]:
        return shown_arguments(call)

    def get_fixed_arguments(self, call: Call) -> list[str]:
        return list(fixed_on(call))

    def get_grant(self, call: Call) -> UUID | None:
        given = None if call.state == State.HELD else call.grants_given.last()
        return given.id if given else None

    @extend_schema_field(LimitTotal(many=True))
    def get_limits(self, call: Call) -> Any:
        parts = parts_of(call)
        has_any = any(part.uses_limits for part in parts)
        return LimitTotal(totals_with(policy_in_force(), parts) if has_any else [], many=True).data

    def get_routes(self, call: Call) -> list[dict[str, Any]]:
        return tally(call)

    def get_preview(self, call: Call) -> dict[str, Any] | None:
        return call.preview and {k: v for k, v in call.preview.items() if k in _PREVIEW_KEYS}

    def get_trusted(self, call: Call) -> bool:
        return not call.distrust

    def get_user(self, call: Call) -> dict[str, str]:
        return {"id": call.task.user_id, "role": call.task.user_role}


class OldestFirst(Pages):
    ordering = "id"


class ReviewerList(generics.ListAPIView[Call]):
    permission = DECIDE
    serializer_class = CallForReview
    pagination_class = OldestFirst


@extend_schema_view(
    get=extend_schema(
        operation_id="list_approvals", summary="Held calls that this person may decide"
    )
)
class Approvals(ReviewerList):
    def get_queryset(self) -> QuerySet[Call]:
        return queue_for(signed_in(self.request))


@extend_schema_view(
    get=extend_schema(operation_id="list_outcomes", summary="Writes whose outcome is unknown")
)
class Outcomes(ReviewerList):
    def get_queryset(self) -> QuerySet[Call]:
        return unknown_for(signed_in(self.request))


class Decide(APIView):
    permission = DECIDE

    @extend_schema(
        operation_id="decide",
        summary="Vote on a held call",
        request=NewVote,
        responses=CallForReview,
    )
    def post(self, request: Request, call_id: UUID) -> Response:
        call = cast_vote(signed_in(request), call_id, **NewVote.read(request))
        return Response(CallForReview(call).data)


class Settle(APIView):
    permission = DECIDE

    @extend_schema(
        operation_id="settle",
        summary="Say what became of a write",
        request=Settlement,
        responses=CallForReview,
    )
    def post(self, request: Request, call_id: UUID) -> Response:
        call = settle(signed_in(request), call_id, **Settlement.read(request))
        return Response(CallForReview(call).data)
