"""A tool list describes the tools that a task may call, in the form that its provider takes."""

import json

import pytest

from orchestrator.formats.tool_lists import footprint
from registry.policy.schemas import compile_schema
from tests.support import providers
from tests.support.clients import own
from tests.support.gate import gate_task
from tests.support.policies import contract, read, risky, schema, write
from tests.support.providers import PROVIDERS


@pytest.mark.parametrize("name", PROVIDERS)
def test_tool_lists_fit_the_providers_types(task, name):
    tools = task.tools(format=name)["tools"]
    assert "orders__get" in str(providers.accepted(list[providers.TOOL_TYPES[name]], tools))


def test_the_tool_list_holds_only_what_the_task_may_call():
    arguments = schema(**{"x-id": {"type": "string", "x-internal": True}}) | {
        "$schema": "http://json-schema.org/draft-07/schema#"
    }
    task = gate_task(
        read("orders.get", input_schema=arguments),
        write(),
        permissions=[{"role": "*", "scopes": ["read:*"]}],
    )
    listed = task.tools(format="anthropic")
    assert own(listed["tools"]) == [
        {
            "name": "orders__get",
            "description": "The orders.get tool. Calls to it can run in parallel.",
            "input_schema": schema(**{"x-id": "string"}),
        }
    ]
    assert listed["footprint"]["tools"] == len(listed["tools"])


def test_tool_lists_carry_the_contract():
    terms = {"mode": "dependent", "depends_on": [{"tool": "search", "required_fields": ["id"]}]}
    task = gate_task(read("search"), read("fetch", **contract(**terms)))

    def first(format_name):
        return task.tools(format=format_name)["tools"][0]

    expected = terms | {"error_mode": "partial-success"}
    assert first("native")["input_schema"]["x-orchestration"] == expected
    assert first("mcp")["inputSchema"]["x-orchestration"] == expected
    assert first("openai")["function"]["description"].endswith("call search first to get id.")
    assert "x-orchestration" not in str(first("openai"))


def test_a_batchs_schema_means_the_same_for_each_item():
    tree = schema(kids={"items": {"$ref": "#"}}, n={"$ref": "#/$defs/n"}) | {
        "$defs": {"n": {"type": "integer"}}
    }
    task = gate_task(write("add", input_schema=tree, **contract(batch={"max_items": 3})))
    _, offered = own(task.tools(format="anthropic")["tools"])
    validator = compile_schema(offered["input_schema"])
    assert offered["name"] == "add_batch"
    assert validator.is_valid({"items": [{"kids": [{"n": 1}]}]})
    assert not validator.is_valid({"items": [{"kids": [{"n": "x"}]}]})
    assert not validator.is_valid({"items": [{}] * 4})


def test_providers_get_no_alternatives_at_the_root():
    either = {"oneOf": [schema(["a"], a="string"), schema(["b"], b="integer")]}
    offered = gate_task(read(input_schema=either)).tools(format="anthropic")["tools"][0]
    assert offered["input_schema"] == {
        "type": "object",
        "properties": {"a": {"type": "string"}, "b": {"type": "integer"}},
    }


def test_the_order_is_stable_and_the_footprint_is_against_the_given_context():
    first = gate_task(read("b"), read("a")).tools(context=1000)
    assert gate_task(read("a"), read("b")).tools(context=1000) == first
    assert first["footprint"]["tokens"] == len(json.dumps(first["tools"], ensure_ascii=False)) // 4
    assert (first["footprint"]["tools"], first["footprint"]["status"]) == (4, "over")


@pytest.mark.parametrize(
    ("tools", "tokens", "status"),
    [
        (15, 50, "fine"),
        (16, 50, "watch"),
        (15, 51, "watch"),
        (20, 100, "watch"),
        (21, 1, "over"),
        (1, 101, "over"),
    ],
)
def test_footprint_thresholds(tools, tokens, status):
    assert footprint(tools, tokens, 1000)["status"] == status


def test_a_shortlist_is_ranked_by_the_goal():
    task = gate_task(
        read("getWeather", description="The forecast for a city."),
        read("find_order", description="Look up orders by customer."),
        risky("refund_order", description="Give a customer money back."),
        read("send_invoice", scope="forbidden", description="Mail an invoice."),
        read("list_invoices", description="All the invoices."),
        max_tools=2,
        permissions=[{"role": "*", "scopes": ["*:shop"]}],
    ).having(goal="Refunding the customer's broken order")
    names = [tool["name"] for tool in task.tools()["tools"]]
    assert names[:4] == [
        "refund_order",
        "find_order",
        "callwarden_find_tools",
        "callwarden_call_tool",
    ]
