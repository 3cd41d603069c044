"""Each provider's calls are read from its messages, and answered in its own format."""

import pytest

from orchestrator.formats import FORMATS, CallAnswer
from orchestrator.gate import ProposedCall
from plumbing.errors import Problem
from tests.support import providers
from tests.support.gate import verdict, verdicts
from tests.support.providers import PROVIDERS


def answer_to(proposed, said="Done.", succeeded=True):
    return CallAnswer(proposed.id, proposed.name, proposed.kind, said, succeeded, [])


@pytest.mark.parametrize("name", PROVIDERS)
def test_calls_are_read_in_order_and_answered_by_id(name):
    written = [("c1", "orders__get", {"id": 1}), ("c2", "nope", {})]
    first, second = calls = FORMATS[name].read_calls(providers.message(name, written))
    assert [(each.id, each.name, each.arguments) for each in calls] == written
    messages = FORMATS[name].write_answers([answer_to(first), answer_to(second, "No.", False)])
    assert providers.replies(name, messages) == [("c1", "Done."), ("c2", "No.")]


@pytest.mark.parametrize("name", PROVIDERS)
def test_a_message_may_have_no_calls(name):
    assert FORMATS[name].read_calls(providers.message(name, [])) == []


def test_broken_json_fails_that_call_alone(task):
    message = providers.message("openai", [(f"c{n}", "orders.get", {"id": n}) for n in range(4)])
    for made, arguments in zip(message["tool_calls"], ['{"id": 1', "[1]", ""], strict=False):
        made["function"]["arguments"] = arguments
    decisions = task.ask_message("openai", message)
    assert verdicts(decisions) == ["INVALID_ARGUMENTS", "INVALID_ARGUMENTS", "ok", "ok"]
    assert "not valid JSON" in decisions[0].refusal.message


def test_ollama_sends_objects_and_no_ids():
    message = {"tool_calls": [{"function": {"name": "orders.get", "arguments": {"id": 7}}}]}
    [proposed] = FORMATS["openai"].read_calls(message)
    assert proposed == ProposedCall("orders.get", {"id": 7})
    [answer] = FORMATS["openai"].write_answers([answer_to(proposed)])
    assert answer.keys() == {"role", "tool_name", "content"}


def test_gemini_may_omit_id_and_args_and_write_snake_case():
    parts = [{"function_call": {"name": "orders__get", "id": None, "args": None}, "text": None}]
    [proposed] = FORMATS["gemini"].read_calls({"role": "model", "parts": parts})
    assert proposed == ProposedCall("orders__get")
    [answer] = FORMATS["gemini"].write_answers([answer_to(proposed)])
    response = answer["parts"][0]["functionResponse"]
    assert response == {"name": "orders__get", "response": {"output": "Done."}}


def test_a_custom_tool_call_is_answered_in_kind(task):
    item = {"type": "custom_tool_call", "call_id": "c", "name": "orders__get", "input": "7"}
    [proposed] = FORMATS["openai-responses"].read_calls([item])
    assert verdict(task.decide(proposed)) == "INVALID_ARGUMENTS"
    [answer] = FORMATS["openai-responses"].write_answers([answer_to(proposed)])
    assert answer["type"] == "custom_tool_call_output"


def test_native_takes_params_but_ignores_no_stray_key(task):
    calls = FORMATS["native"].read_calls(
        [{"tool": "orders.get", "params": {"id": 1}}, {"tool": "orders.get", "args": {}}]
    )
    assert verdicts(map(task.decide, calls)) == ["ok", "INVALID_ARGUMENTS"]
    assert calls[0].arguments == {"id": 1}


@pytest.mark.parametrize("name", [*PROVIDERS, "text"])
def test_a_message_of_the_wrong_shape_fails_the_request(name):
    with pytest.raises(Problem, match="message") as raised:
        FORMATS[name].read_calls(7)
    assert raised.value.status == 400
