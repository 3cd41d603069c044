import json
from typing import get_args

import anthropic.types
import pytest
from google.genai import types as gemini
from openai.types import chat, responses

from orchestrator.formats.stop_reasons import is_cut_short
from tests.support import providers
from tests.support.clients import ok, outcomes, problem
from tests.support.policies import read, risky, schema
from tests.support.providers import PROVIDERS
from tests.support.waiting import eventually


@pytest.fixture
def task(gateway):
    return gateway.task(read("orders.get", input_schema=schema(id={})), risky())


@pytest.mark.parametrize("name", PROVIDERS)
def test_every_call_is_answered_by_id_whatever_became_of_it(task, name):
    calls = [("c1", "orders__get", {"id": 1}), ("c2", "nope", {}), ("c3", "refund", {})]
    turn = task.turn(format=name, message=providers.message(name, calls), wait=0)
    eventually(lambda: outcomes(task.look(turn, 0)) == ["ok", "UNKNOWN_TOOL", "held"])
    turn = task.look(turn, 0)
    observations = [result["observation"] for result in turn["results"]]
    assert providers.replies(name, turn["messages"]) == list(
        zip(["c1", "c2", "c3"], observations, strict=True)
    )
    assert (turn["done"], turn["summary"]) == (False, {"ok": 1, "error": 1, "pending": 1})
    assert "pending, not executed" in observations[2]


@pytest.mark.parametrize("name", PROVIDERS)
def test_a_message_without_calls_needs_no_answer(task, name):
    turn = task.turn(format=name, message=providers.message(name, []))
    assert (turn["done"], turn["results"], turn["messages"]) == (True, [], [])


@pytest.mark.parametrize("name", PROVIDERS)
def test_tool_lists_fit_the_providers_types(task, name):
    tools = ok(task.agent.get(f"/tasks/{task.id}/tools", format=name))["tools"]
    assert "orders__get" in str(providers.accepted(list[providers.TOOL_TYPES[name]], tools))


def test_neither_an_error_nor_a_pending_call_looks_like_a_success(task):
    calls = [("c1", "nope", {}), ("c2", "refund", {})]
    turn = task.turn(format="anthropic", message=providers.message("anthropic", calls), wait=0)
    assert [block["is_error"] for block in turn["messages"][0]["content"]] == [True, True]


def test_broken_json_fails_that_call_alone(task):
    message = providers.message("openai", [(f"c{n}", "orders.get", {"id": n}) for n in range(4)])
    for call, arguments in zip(message["tool_calls"], ['{"id": 1', "[1]", ""], strict=False):
        call["function"]["arguments"] = arguments
    turn = task.turn(format="openai", message=message)
    assert outcomes(turn) == ["INVALID_ARGUMENTS", "INVALID_ARGUMENTS", "ok", "ok"]
    assert "not valid JSON" in turn["messages"][0]["content"]


def test_ollama_sends_objects_and_no_ids(task):
    message = {"tool_calls": [{"function": {"name": "orders.get", "arguments": {"id": 7}}}]}
    turn = task.turn(format="openai", message=message)
    assert turn["results"][0]["data"] == {"echo": {"id": 7}}
    assert turn["messages"][0].keys() == {"role", "tool_name", "content"}


def test_gemini_may_omit_id_and_args_and_write_snake_case(task):
    parts = [{"function_call": {"name": "orders__get", "id": None, "args": None}, "text": None}]
    turn = task.turn(format="gemini", message={"role": "model", "parts": parts})
    response = turn["messages"][0]["parts"][0]["functionResponse"]
    assert response == {
        "name": "orders__get",
        "response": {"output": turn["results"][0]["observation"]},
    }


def test_a_custom_tool_call_is_answered_in_kind(task):
    item = {"type": "custom_tool_call", "call_id": "c", "name": "orders__get", "input": "7"}
    turn = task.turn(format="openai-responses", message=[item])
    assert outcomes(turn) == ["INVALID_ARGUMENTS"]
    assert turn["messages"][0]["type"] == "custom_tool_call_output"


def test_native_takes_params_but_ignores_no_stray_key(task):
    turn = task.turn(
        {"tool": "orders.get", "params": {"id": 1}}, {"tool": "orders.get", "args": {}}
    )
    assert outcomes(turn) == ["ok", "INVALID_ARGUMENTS"]
    assert turn["results"][0]["data"] == {"echo": {"id": 1}}


@pytest.mark.parametrize(
    "message",
    [
        'Thought: look it up.\nAction: orders.get\nAction Input: {"id": 7}',
        '**Action:** orders.get\r\n**Action Input:**\r\n```json\r\n{\r\n "id": 7\r\n}\r\n```',
        '{"tool": "orders.get", "params": {"id": 7}}',
        'Sure {as you wish}:\n```json\n{"name": "orders.get", "arguments": {"id": 7}}\n```\nDone.',
        '<tool_call>{"name": "orders.get", "arguments": "{\\"id\\": 7}"}</tool_call>',
        'Action:\n```\n{"action": "orders.get", "action_input": {"id": 7}}\n```',
        '[{"function": {"name": "orders.get", "arguments": {"id": 7}}}]',
    ],
)
def test_text_calls(task, message):
    turn = task.turn(format="text", message=message)
    assert [result["data"] for result in turn["results"]] == [{"echo": {"id": 7}}]
    assert turn["messages"][0]["content"].startswith("Observation: ")


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("Final Answer: it has shipped.", []),
        ('The customer is {"name": "A. Customer", "orders": [{"tool": "refund"}]}.', []),
        ('```json\n{"tool": "orders.get", "arguments": {"id": 7,}}\n```', ["INVALID_ARGUMENTS"]),
        ("Action: orders.get\nAction Input: seven", ["INVALID_ARGUMENTS"]),
        ('{"tool": "orders.get", "arguments": {"id": {"tool": "refund"}}}', ["ok"]),
        (
            'Action: orders.get\nAction Input: {"id": 7}\nObservation: it is broken\n'
            "Action: refund\nAction Input: {}",
            ["ok", "INVALID_ARGUMENTS"],
        ),
    ],
)
def test_text_runs_only_what_is_plainly_a_call(task, message, expected):
    assert outcomes(task.turn(format="text", message=message)) == expected


@pytest.mark.parametrize("name", [*PROVIDERS, "text"])
def test_a_message_of_the_wrong_shape_fails_the_request(task, name):
    assert "message" in problem(task.agent.post(task.turns, {"format": name, "message": 7}), 400)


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
def test_the_last_call_of_a_response_that_was_cut_off_is_refused(
    task, upstream, name, reason, last
):
    message = providers.message(name, [(f"c{n}", "orders__get", {"id": n}) for n in range(2)])
    turn = task.turn(format=name, message=message, stop_reason=reason)
    assert outcomes(turn) == ["ok", last]
    assert len(upstream.requests) == 1 + (last == "ok")
    assert ("cut off" in turn["results"][1]["observation"]) == (last != "ok")


def test_a_message_can_say_itself_that_it_was_cut_off(task, upstream):
    wrapped = [("c", "callwarden_call_tool", {"name": "orders.get"})]
    messages = {
        "anthropic": providers.message("anthropic", wrapped) | {"stop_reason": "max_tokens"},
        "openai-responses": [
            providers.message("openai-responses", wrapped)[1] | {"status": "incomplete"}
        ],
        "gemini": {"parts": [{"functionCall": {"name": "orders.get", "willContinue": True}}]},
    }
    for name, message in messages.items():
        assert "cut off" in task.turn(format=name, message=message)["results"][0]["observation"]
    assert upstream.requests == []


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


DRAFT = '{"name": "orders.get", "arguments": {"id": 1}}'
FINAL = '<tool_call>{"name": "orders.get", "arguments": {"id": 7}}</tool_call>'


def test_reasoning_is_never_run(gateway, task, upstream):
    reasonings = [
        f"<think>Perhaps {DRAFT}? No.</think>",
        "<thinking>\nAction: orders.get\nAction Input: {}\nObservation: none</thinking>\n",
        f"Perhaps <tool_call>{DRAFT}</tool_call>? No.\n</think>",
        f'{DRAFT} or {{"name": </think>',
        "Action: orders.get</think>",
        f"[THINK]{DRAFT}[/THINK]",
        f"◁think▷{DRAFT}◁/think▷",
        f"<|channel|>analysis<|message|>{DRAFT}<|end|><|channel|>final<|message|>",
        f"Thought: perhaps {DRAFT}.\nAction:\n",
    ]
    for reasoning in reasonings:
        turn = gateway.bot.open().turn(format="text", message=reasoning + FINAL)
        assert [r.get("data") for r in turn["results"]] == [{"echo": {"id": 7}}], reasoning
    assert len(upstream.requests) == len(reasonings)


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        (f"{FINAL}<think>And then {DRAFT}", ["ok", "INVALID_ARGUMENTS"]),
        (f"<think><reasoning>Hm.</reasoning> Perhaps {DRAFT}", ["INVALID_ARGUMENTS"]),
        (f"Thought: I could call {DRAFT}, but no.\nFinal Answer: I will not.", []),
        (f"<think>Perhaps {DRAFT}? No.</think> I will not.", []),
        (f"Final Answer: To do it yourself, send {DRAFT}", []),
        (f"<think>\nFinal Answer: no. Or rather:</think>{FINAL}", ["ok"]),
        (f"{FINAL} That removes the stray </think> tag.", ["INVALID_ARGUMENTS"]),
        (f"<think>Hm.</think>{FINAL}</think>", ["INVALID_ARGUMENTS"]),
        (f"<|channel|>commentary<|message|>{FINAL}<|end|><|channel|>final<|message|>Done.", ["ok"]),
    ],
)
def test_a_call_that_may_be_reasoning_is_refused_and_not_overlooked(task, message, expected):
    assert outcomes(task.turn(format="text", message=message)) == expected


def test_a_reasoning_tag_in_an_argument_is_text(task):
    arguments = {"id": "</think> or <think>"}
    turn = task.turn(format="text", message=json.dumps({"tool": "orders.get", "args": arguments}))
    assert turn["results"][0]["data"] == {"echo": arguments}
