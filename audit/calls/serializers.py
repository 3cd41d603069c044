"""Give a call the one shape that the API and downloads get."""

from typing import Any

from rest_framework import serializers as s

from audit.calls.logged_call import OUTCOMES, LoggedCall
from plumbing.web.rest import Verbatim


class LoggedCallSerializer(s.Serializer[LoggedCall]):
    """This is one call, as its sealed events tell of it."""

    call = s.UUIDField(source="id")
    time = s.DateTimeField()
    agent = s.CharField(source="first.agent")
    user = s.CharField(source="first.user", allow_blank=True)
    tool = s.CharField(source="first.tool", allow_blank=True)
    summary = s.CharField(allow_blank=True)
    outcome = s.ChoiceField(OUTCOMES)
    code = s.CharField(allow_blank=True)
    approvers = s.ListField(child=s.CharField(), help_text="Those who let it go ahead.")
    grant = s.SerializerMethodField(help_text="The grant that let it through.")
    rejected_by = s.CharField(allow_blank=True)
    edited_by = s.CharField(allow_blank=True)
    rules = s.ListField(child=s.CharField())
    operation = s.CharField(source="first.operation", allow_blank=True)
    risk = s.CharField(source="first.risk", allow_blank=True)
    task = s.UUIDField(source="first.task")
    task_type = s.CharField(source="first.task_type")
    batch = s.UUIDField(allow_null=True)
    policy_version = s.IntegerField(source="first.policy_version", allow_null=True)
    decided_at = s.DateTimeField(allow_null=True)
    ended_at = s.DateTimeField(allow_null=True)
    arguments = Verbatim(
        allow_null=True,
        help_text="Masked, and after any edit. Text if the log cut them, and null if erased.",
    )

    def get_grant(self, call: LoggedCall) -> str | None:
        return call.grant or None


def rows(calls: list[LoggedCall]) -> list[dict[str, Any]]:
    return list(map(LoggedCallSerializer().to_representation, calls))
