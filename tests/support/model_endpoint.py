"""These helpers fake OpenAI's Chat Completions, whose SDK's types judge both directions."""

from openai.types.chat import ChatCompletion
from openai.types.chat.completion_create_params import CompletionCreateParamsNonStreaming

from tests.support import providers
from tests.support.upstream import Response

PATH = "/v1/chat/completions"


def completion(*calls):
    """Return an answer that makes these calls, each a name or a name and its arguments."""
    named = [(call, {}) if isinstance(call, str) else call for call in calls]
    message = providers.message("openai", [(f"call_{n}x", *call) for n, call in enumerate(named)])
    choice = {
        "index": 0,
        "message": message if calls else {"role": "assistant", "content": "I cannot help."},
        "finish_reason": "tool_calls" if calls else "stop",
    }
    body = {"id": "c", "object": "chat.completion", "created": 1, "model": "m", "choices": [choice]}
    return providers.accepted(ChatCompletion, body)


def failure(status, message, **headers):
    error = {"message": message, "type": "invalid_request_error", "param": None, "code": None}
    return Response({"error": error}, status, headers)


def requests_to(upstream):
    """Return the bodies of all that the endpoint was sent, which must be all of its requests."""
    assert upstream.sent_to(PATH) == upstream.requests
    kind = CompletionCreateParamsNonStreaming
    return [providers.accepted(kind, request.json) for request in upstream.requests]
