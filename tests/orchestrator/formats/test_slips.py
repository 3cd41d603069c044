"""A slip that can mean only one thing is read, and for any other the model is told what to send."""

import json

import pytest

from orchestrator.formats import FORMATS
from orchestrator.gate import History, ProposedCall, open_batch
from tests.support import providers
from tests.support.gate import gate_task
from tests.support.policies import contract, read, schema

ARGUMENTS = schema(
    ["id"],
    id="integer",
    filter=schema(["key"], key="integer", since="integer"),
    tags={"anyOf": [{"type": "array"}, {"type": "null"}]},
    urgent="boolean",
    sort={"enum": ["new", "old"]},
    day={"type": "string", "pattern": "^20"},
)
LEAVE_OUT = "It is optional: if you have no value for it, leave it out."


@pytest.fixture
def task():
    return gate_task(read(input_schema=ARGUMENTS, **contract(batch={"max_items": 3})))


@pytest.mark.parametrize("name", providers.PROVIDERS)
def test_arguments_that_were_encoded_twice_are_read(name):
    once = json.dumps({"id": 7, "note": '{"a": 1}'})
    given = once if name.startswith("openai") else json.dumps(once)
    [proposed] = FORMATS[name].read_calls(providers.message(name, [("c", "get", given)]))
    assert (proposed.fault, proposed.arguments) == ("", {"id": 7, "note": '{"a": 1}'})


@pytest.mark.parametrize(
    ("arguments", "ending"),
    [
        ({"filter": '{"key": 1}'}, "Send the object itself, not a string that holds it."),
        ({"tags": "['a']"}, "Send the array itself, not a string that holds it."),
        ({"tags": "a"}, "Send an array, in [ ], even for one item."),
        ({"tags": "null"}, "Send null itself, without quotes."),
        ({"id": "7"}, "Send the number without quotes."),
        ({"urgent": "True"}, "Send true or false, without quotes."),
        ({"urgent": ""}, LEAVE_OUT),
        ({"urgent": None}, LEAVE_OUT),
        ({"sort": ""}, LEAVE_OUT),
        ({"day": "None"}, LEAVE_OUT),
        ({"filter": {"key": 1, "since": ""}}, LEAVE_OUT),
        ({"filter": {"key": ""}}, 'expected integer, got string "".'),
        ({"id": ""}, 'expected integer, got string "".'),
        ({"id": "[7]"}, 'expected integer, got string "[7]".'),
    ],
)
def test_a_refusal_says_what_to_send(task, arguments, ending):
    assert task.ask("get", **{"id": 1} | arguments).refusal.message.endswith(ending)


def test_a_batchs_items_are_not_taken_as_a_string(task):
    call = ProposedCall("get_batch", {"items": '[{"id": 1}]'})
    decision, _ = open_batch(task.policy, task.state, task.policy.tools["get"], call, History())
    assert decision.refusal.message.endswith("Send the array itself, not a string that holds it.")
