"""The last call of a response that was cut off is refused."""

from typing import get_args

import anthropic.types
import pytest
from google.genai import types as gemini
from openai.types import chat, responses

from orchestrator.formats import FORMATS
from orchestrator.formats.stop_reasons import ended_by, is_cut_short
from tests.support import providers
from tests.support.gate import verdicts


@pytest.mark.parametrize(
    ("name", "reason", "last"),
    [
        ("openai", "length", "INVALID_ARGUMENTS"),
        ("openai", "tool_calls", "ok"),
        ("openai", "a new word", "ok"),
        ("openai-responses", "max_output_tokens", "INVALID_ARGUMENTS"),
        ("anthropic", "max_tokens", "INVALID_ARGUMENTS"),
        ("anthropic", "stop_sequence", "ok"),
        ("gemini", "FinishReason.MAX_TOKENS", "INVALID_ARGUMENTS"),
        ("gemini", "STOP", "ok"),
        ("gemini-interactions", "incomplete", "INVALID_ARGUMENTS"),
    ],
)
def test_the_last_call_of_a_response_that_was_cut_off_is_refused(task, name, reason, last):
    message = providers.message(name, [(f"c{n}", "orders__get", {"id": n}) for n in range(2)])
    decisions = [task.decide(each) for each in ended_by(reason, FORMATS[name].read_calls(message))]
    assert verdicts(decisions) == ["ok", last]
    assert ("cut off" in " ".join(decisions[1].reasons)) == (last != "ok")


def test_a_message_can_say_itself_that_it_was_cut_off(task):
    written = [("c", "orders__get", {})]
    messages = {
        "anthropic": providers.message("anthropic", written) | {"stop_reason": "max_tokens"},
        "openai-responses": [
            providers.message("openai-responses", written)[1] | {"status": "incomplete"}
        ],
        "gemini": {"parts": [{"functionCall": {"name": "orders.get", "willContinue": True}}]},
    }
    for name, message in messages.items():
        [decision] = task.ask_message(name, message)
        assert "cut off" in decision.refusal.message


def test_every_stop_reason_in_the_providers_sdks_is_known():
    normal = {"stop", "tool_calls", "function_call", "end_turn", "stop_sequence", "tool_use"}
    normal |= {"completed", "STOP", "FINISH_REASON_UNSPECIFIED"}
    reasons = {
        *get_args(anthropic.types.StopReason),
        *get_args(chat.chat_completion.Choice.model_fields["finish_reason"].annotation),
        *get_args(responses.ResponseStatus),
        *(reason.value for reason in gemini.FinishReason),
    }
    assert {reason for reason in reasons if not is_cut_short(reason)} == normal
