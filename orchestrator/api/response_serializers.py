"""These serializers only describe the answers of `results.responses`, for the OpenAPI document."""

from typing import Any

from rest_framework import serializers as s

from orchestrator.api.request_serializers import User
from orchestrator.codes import Code, Effect


class TaskAnswer(s.Serializer[Any]):
    id = s.UUIDField()
    type = s.CharField()
    user = User()
    trace_id = s.CharField()
    trusted = s.BooleanField()
    closed = s.BooleanField()
    scopes = s.ListField(child=s.CharField())
    budget = s.DictField(help_text="`used` and `limit` for each meter.")


class CallError(s.Serializer[Any]):
    code = s.ChoiceField([code.value for code in Code])
    message = s.CharField()
    retryable = s.BooleanField()
    connect_url = s.CharField(
        required=False, help_text="With NOT_CONNECTED: where the user connects their account."
    )


class CallResult(s.Serializer[Any]):
    index = s.IntegerField()
    call = s.UUIDField()
    tool = s.CharField(allow_blank=True)
    status = s.ChoiceField(["ok", "error", "pending"])
    state = s.ChoiceField(["held", "queued", "running"], required=False)
    data = s.JSONField(required=False, allow_null=True, help_text="The sanitised result.")  # type: ignore[assignment]
    truncated = s.BooleanField(required=False)
    excerpt = s.CharField(required=False)
    content = s.ListField(child=s.DictField(), required=False, help_text="MCP content blocks.")
    headers = s.DictField(
        child=s.CharField(), required=False, help_text="Telling headers of an HTTP reply."
    )
    error = CallError(required=False)
    effect = s.ChoiceField([effect.value for effect in Effect], required=False)
    flags = s.ListField(child=s.CharField())
    observation = s.CharField(help_text="What the model is shown.")


class Summary(s.Serializer[Any]):
    ok = s.IntegerField()
    error = s.IntegerField()
    pending = s.IntegerField()


class TurnResults(s.Serializer[Any]):
    id = s.UUIDField()
    done = s.BooleanField()
    results = CallResult(many=True)
    summary = Summary()
    took_effect = s.ListField(child=s.IntegerField())
    messages = s.ListField(child=s.DictField(), help_text="To append to the conversation.")
    budget = s.DictField()


class Footprint(s.Serializer[Any]):
    tools = s.IntegerField()
    tokens = s.IntegerField()
    context = s.IntegerField()  # type: ignore[assignment]
    share = s.FloatField()
    status = s.ChoiceField(["fine", "watch", "over"])


class ToolList(s.Serializer[Any]):
    tools = s.ListField(child=s.DictField())
    footprint = Footprint()
