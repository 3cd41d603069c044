"""A registered Python function runs as a tool, under its model's schema and a time limit."""

import json

from registry.importers import import_actions, live
from registry.policy.files import policy_file
from registry.publishing import policy_actions
from tests.support.clients import outcome
from tests.support.gateway import ACTOR
from tests.support.policies import policy


def python_tools(gateway, *functions):
    tools = [
        {
            "name": name,
            "upstream": "shop",
            "python": {"function": name},
            "operation": "read",
            "timeout_s": 1,
        }
        for name in functions
    ]
    with policy_file(json.dumps(policy("", *tools, upstream={"kind": "python"})).encode()) as file:
        policy_actions.apply(file, actor=ACTOR, prune=True)
    return gateway.bot.open()


def test_a_python_function_takes_its_schema_from_its_model(gateway):
    task = python_tools(gateway, "divide")
    assert task.tools()["tools"][0]["description"] == "Split an amount evenly."
    assert task.call("divide", amount="1.50")["data"] == {"each": "0.75"}
    assert outcome(task.call("divide", amount=1, ways="2")) == "INVALID_ARGUMENTS"
    assert "negative share" in task.call("divide", amount=1, ways=-1)["observation"]
    assert (
        task.call("divide", amount=1, ways=0)["error"]["message"]
        == "The tool failed (DivisionByZero)."
    )


def test_a_decimal_keeps_its_digits_on_the_way_in_and_out(gateway):
    amount = "12345678901234567890.10"
    task = python_tools(gateway, "shares")
    body = '{"calls": [{"tool": "shares", "arguments": {"amount": ' + amount + "}}]}"
    assert task.agent.post(task.turns, raw=body).json()["results"][0]["data"][0] == amount


def test_returned_bytes_come_as_text_or_as_an_attachment(gateway):
    result = python_tools(gateway, "download").call("download", amount=1)
    file = {"content_type": "application/octet-stream", "bytes": 3}
    assert result["data"] == {"file": file, "note": "déjà"}
    assert [block["resource"]["blob"] for block in result["content"]] == ["iQD/"]


def test_a_generator_is_run_to_its_end(gateway):
    task = python_tools(gateway, "shares")
    assert task.call("shares", amount=3)["data"] == ["3", "1.5"]
    assert outcome(task.call("shares", amount=3, ways=0)) == "TOOL_ERROR"


def test_a_python_function_has_a_time_limit(gateway):
    assert outcome(python_tools(gateway, "spin").call("spin", amount=1)) == "TIMEOUT"


def test_installed_functions_can_be_imported(gateway):
    python_tools(gateway)
    upstream = import_actions.find_upstream("shop")
    done = import_actions.import_tools(
        upstream, live.list_upstream_tools(upstream, actor=ACTOR), actor=ACTOR
    )
    assert [(c.spec.name, c.spec.operation) for c in done.candidates] == [
        ("divide", "write"),
        ("download", "write"),
        ("shares", "write"),
        ("spin", "write"),
        ("wait_for_file", "write"),
    ]
    assert [label for label, _ in done.skipped] == ["untyped"]
