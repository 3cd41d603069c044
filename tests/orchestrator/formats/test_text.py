"""The text format finds the calls in a model's prose, and takes none from its reasoning."""

import json

import pytest

from orchestrator.formats import FORMATS, CallAnswer
from orchestrator.gate import ProposedCall
from tests.support.gate import verdicts
from tests.support.texts import DRAFT, FINAL

TEXT = FORMATS["text"]
WANTED = ProposedCall("orders.get", {"id": 7})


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
def test_text_calls(message):
    assert TEXT.read_calls(message) == [WANTED]


def test_an_answer_is_an_observation():
    [message] = TEXT.write_answers([CallAnswer(None, "orders.get", "function", "Sent.", True, [])])
    assert message["content"] == "Observation: Sent."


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
    assert verdicts(task.ask_message("text", message)) == expected


@pytest.mark.parametrize(
    "reasoning",
    [
        f"<think>Perhaps {DRAFT}? No.</think>",
        "<thinking>\nAction: orders.get\nAction Input: {}\nObservation: none</thinking>\n",
        f"Perhaps <tool_call>{DRAFT}</tool_call>? No.\n</think>",
        f'{DRAFT} or {{"name": </think>',
        "Action: orders.get</think>",
        f"[THINK]{DRAFT}[/THINK]",
        f"◁think▷{DRAFT}◁/think▷",
        f"<|channel|>analysis<|message|>{DRAFT}<|end|><|channel|>final<|message|>",
        f"Thought: perhaps {DRAFT}.\nAction:\n",
    ],
)
def test_reasoning_is_never_read_as_a_call(reasoning):
    assert TEXT.read_calls(reasoning + FINAL) == [WANTED]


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
    assert verdicts(task.ask_message("text", message)) == expected


def test_a_reasoning_tag_in_an_argument_is_text():
    arguments = {"id": "</think> or <think>"}
    message = json.dumps({"tool": "orders.get", "args": arguments})
    assert TEXT.read_calls(message) == [ProposedCall("orders.get", arguments)]
