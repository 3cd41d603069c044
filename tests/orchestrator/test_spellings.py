"""A tool gets its arguments under its own names and types, however a model had to write them."""

import pytest

from tests.support import providers
from tests.support.clients import outcomes
from tests.support.policies import contract, read, rule, schema
from tests.support.rpc import rpc

SEARCH = read(
    "search",
    input_schema=schema(["$filter"], **{"$filter": "string", "$top": "integer", "$pin": "string"}),
    secret_arguments=["$pin"],
    **contract(batch={"max_items": 2}),
)
ALIASED, REAL = {"_filter": "7", "_top": 2}, {"$filter": "7", "$top": 2}


@pytest.fixture
def task(gateway):
    return gateway.task(SEARCH, rules=[rule("no-all", 'args["$filter"] == "all"')])


def submit(task, *calls, format_name="anthropic"):
    written = [(f"toolu_{n}x", name, arguments) for n, (name, arguments) in enumerate(calls)]
    return task.turn(format=format_name, message=providers.message(format_name, written))


def test_aliases_are_mapped_back_on_every_way_in(gateway, task, upstream):
    turn = submit(
        task,
        ("functions.search", ALIASED),
        ("search_batch", {"items": [ALIASED | {"_top": 3}]}),
        ("functions.callwarden_call_tool", {"name": "search", "arguments": ALIASED | {"_top": 4}}),
        ("search", REAL | {"$top": 5}),
        ("search", {"_filter": "all"}),
    )
    assert outcomes(turn) == [*["ok"] * 4, "POLICY_DENIED"]
    rpc(gateway.bot, "tools/call", name="search", arguments=ALIASED | {"_top": 6})
    sent = sorted((request.json for request in upstream.requests), key=lambda each: each["$top"])
    assert sent == [REAL | {"$top": top} for top in range(2, 7)]


def test_a_model_is_shown_only_the_aliases(task):
    turn = submit(
        task, ("callwarden_find_tools", {"query": "search"}), ("search_batch", {"items": [{}]})
    )
    found, batch = turn["results"]
    assert found["data"][0]["parameters"]["required"] == ["_filter"]
    assert "_filter: is required" in batch["observation"]


def test_an_answer_keeps_the_name_that_the_model_called(task):
    [message] = submit(task, ("default_api.search", ALIASED), format_name="gemini")["messages"]
    assert message["parts"][0]["functionResponse"]["name"] == "default_api.search"


def test_a_secret_is_masked_under_its_alias(gateway, task):
    secret = ALIASED | {"_pin": "open sesame"}
    turn = submit(
        task,
        ("search", secret),
        ("serach", secret),
        ("search_batch", {"items": [secret] * 3}),
        ("search", secret | {"$pin": "open sesame"}),
    )
    assert outcomes(turn) == ["ok", "UNKNOWN_TOOL", "INVALID_ARGUMENTS", "INVALID_ARGUMENTS"]
    events = gateway.auditor.events(task=task.id)
    assert "serach" in str(events) and "sesame" not in str(events)


def test_values_between_tags_reach_the_tool_with_their_types(task, upstream):
    message = (
        "<tool_call>\n<function=search>\n<parameter=_filter>\n7\n</parameter>\n"
        "<parameter=_top>\n2\n</parameter>\n</function>\n</tool_call>"
    )
    assert outcomes(task.turn(format="text", message=message)) == ["ok"]
    assert [request.json for request in upstream.requests] == [REAL]


def test_another_namespaces_tool_is_answered_and_not_run(task, upstream):
    [_, item] = providers.message("openai-responses", [("call_abc", "search", ALIASED)])
    shell = {"type": "shell_call", "call_id": "call_def", "action": {"commands": ["ls"]}}
    turn = task.turn(format="openai-responses", message=[item | {"namespace": "crm"}, shell])
    assert outcomes(turn) == ["UNKNOWN_TOOL"] * 2
    assert [m["type"] for m in turn["messages"]] == ["function_call_output", "shell_call_output"]
    assert upstream.requests == []
