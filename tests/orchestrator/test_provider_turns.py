"""A turn in a provider's format is run, and answered in that format."""

import pytest

from tests.support import providers
from tests.support.clients import outcomes, problem
from tests.support.policies import read, risky, schema
from tests.support.providers import PROVIDERS
from tests.support.texts import DRAFT, FINAL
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
    assert turn["done"] is False
    assert turn["summary"] == {"ok": 1, "error": 1, "pending": 1}
    assert "pending, not executed" in observations[2]


def test_a_message_without_calls_needs_no_answer(task):
    turn = task.turn(format="openai", message=providers.message("openai", []))
    assert turn["done"] is True
    assert turn["results"] == []
    assert turn["messages"] == []


def test_neither_an_error_nor_a_pending_call_looks_like_a_success(task):
    calls = [("c1", "nope", {}), ("c2", "refund", {})]
    turn = task.turn(format="anthropic", message=providers.message("anthropic", calls), wait=0)
    assert [block["is_error"] for block in turn["messages"][0]["content"]] == [True, True]


def test_a_call_without_an_id_is_answered_by_its_name(task):
    message = {"tool_calls": [{"function": {"name": "orders.get", "arguments": {"id": 7}}}]}
    turn = task.turn(format="openai", message=message)
    assert turn["results"][0]["data"] == {"echo": {"id": 7}}
    assert turn["messages"][0].keys() == {"role", "tool_name", "content"}


def test_a_calls_kind_is_kept_for_its_answer(task):
    item = {"type": "custom_tool_call", "call_id": "c", "name": "orders__get", "input": "7"}
    turn = task.turn(format="openai-responses", message=[item])
    assert outcomes(turn) == ["INVALID_ARGUMENTS"]
    assert turn["messages"][0]["type"] == "custom_tool_call_output"


def test_a_call_in_text_is_run_and_the_reasoning_before_it_is_not(task, upstream):
    turn = task.turn(format="text", message=f"<think>Perhaps {DRAFT}? No.</think>{FINAL}")
    assert [result["data"] for result in turn["results"]] == [{"echo": {"id": 7}}]
    assert turn["messages"][0]["content"].startswith("Observation: ")
    assert len(upstream.requests) == 1


def test_a_message_of_the_wrong_shape_fails_the_request(task):
    assert "message" in problem(
        task.agent.post(task.turns, {"format": "openai", "message": 7}), 400
    )


@pytest.mark.parametrize(
    ("reason", "last"), [("length", "INVALID_ARGUMENTS"), ("tool_calls", "ok")]
)
def test_the_last_call_of_a_response_that_was_cut_off_is_not_sent(task, upstream, reason, last):
    message = providers.message("openai", [(f"c{n}", "orders__get", {"id": n}) for n in range(2)])
    turn = task.turn(format="openai", message=message, stop_reason=reason)
    assert outcomes(turn) == ["ok", last]
    assert len(upstream.requests) == 1 + (last == "ok")
    assert ("cut off" in turn["results"][1]["observation"]) == (last != "ok")


def test_a_call_that_was_cut_off_inside_the_call_tool_is_not_sent(task, upstream):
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
