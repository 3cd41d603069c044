"""The client finds the message in a provider's response, and keeps only what may be sent back."""

import anthropic.types
import pytest
from callwarden_client.providers import recognise
from google.genai import types as gemini
from openai.types import chat, responses
from pydantic import BaseModel

from tests.support import providers
from tests.support.no_server import no_own_stack, stack  # noqa: F401


class Order(BaseModel):
    parsed: int


FUNCTION = {"name": "get", "arguments": '{"parsed": 7}', "parsed_arguments": Order(parsed=7)}


def completion(**message):
    choice = {"index": 0, "finish_reason": "stop", "message": {"role": "assistant", **message}}
    return chat.ParsedChatCompletion[Order](
        id="r", choices=[choice], created=1, model="m", object="chat.completion"
    )


@pytest.mark.parametrize(
    "response",
    [
        completion(tool_calls=[{"id": "c", "type": "function", "function": FUNCTION}]),
        completion(content='{"parsed": 7}', parsed=Order(parsed=7), tool_calls=[]),
    ],
)
def test_a_parsed_completion_goes_back_as_the_provider_wrote_it(response):
    for given in (response, response.choices[0].message):
        [message] = recognise(given).history
        providers.accepted(chat.ChatCompletionAssistantMessageParam, message)
        assert message.get("tool_calls") != []
        assert '{"parsed": 7}' in str(message)


def test_a_parsed_response_goes_back_as_the_provider_wrote_it():
    text = {"type": "output_text", "text": "7", "annotations": [], "parsed": Order(parsed=7)}
    output = [
        responses.ParsedResponseFunctionToolCall(type="function_call", call_id="c", **FUNCTION),
        responses.ParsedResponseOutputMessage[Order](
            type="message", id="m", role="assistant", status="completed", content=[text]
        ),
    ]
    call, message = recognise(responses.ParsedResponse.model_construct(output=output)).history
    providers.accepted(responses.ResponseFunctionToolCallParam, call)
    providers.accepted(responses.ResponseOutputMessageParam, message)


def test_a_calls_own_arguments_may_have_any_name():
    arguments = {"parsed": 1, "content": {"parsed_output": None, "tool_calls": []}}
    block = anthropic.types.ToolUseBlock(type="tool_use", id="t", name="get", input=arguments)
    said = recognise(anthropic.types.Message.model_construct(role="assistant", content=[block]))
    assert said.message["content"][0]["input"] == arguments


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"candidates": [{"content": {"role": "model"}, "finish_reason": "STOP"}]}, "STOP"),
        ({"candidates": [{"content": {"parts": []}, "finish_reason": "MAX_TOKENS"}]}, "MAX_TOKENS"),
        ({"candidates": [{"finish_reason": "SAFETY"}]}, "SAFETY"),
        ({"prompt_feedback": {"block_reason": "SAFETY"}}, None),
    ],
)
def test_a_gemini_response_may_say_nothing(fields, reason):
    said = recognise(gemini.GenerateContentResponse(**fields))
    assert (said.format, said.message["parts"], said.history) == ("gemini", [], [])
    assert said.stop_reason == reason
