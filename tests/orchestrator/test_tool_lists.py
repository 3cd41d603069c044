"""Tool lists, and the built-in tools that they carry."""

import json

import pytest

from orchestrator.formats.tool_lists import footprint
from registry.policy.schemas import compile_schema
from tests.support import providers
from tests.support.clients import call, outcome, outcomes, own, problem
from tests.support.policies import read, risky, schema, write

ORDER = schema(
    ["id", "coupon"],
    id={"type": "string", "minLength": 4},
    coupon={"type": ["string", "null"]},
    note="string",
    lines={"type": "array", "items": {"$ref": "#/$defs/line"}},
) | {"$defs": {"line": schema(["sku"], sku="string", count={"type": "integer", "minimum": 1})}}


def test_strict_asks_for_nulls_and_they_are_dropped_on_the_way_back(gateway, upstream):
    task = gateway.task(write(input_schema=ORDER))
    written = {"id": "1042", "coupon": None, "note": None, "lines": [{"sku": "a", "count": None}]}
    assert outcome(task.call("put", **written)) == "INVALID_ARGUMENTS"
    function = task.tools(format="openai", strict=True)["tools"][0]["function"]
    strict = compile_schema(function["parameters"])
    assert function["strict"] and strict.is_valid(written)
    assert not strict.is_valid({"id": "1042", "coupon": None})
    assert function["parameters"]["properties"]["id"] == {
        "type": "string",
        "description": '{"minLength": 4}',
    }
    assert outcome(task.call("put", **written)) == "ok"
    assert upstream.requests[0].json == {"id": "1042", "coupon": None, "lines": [{"sku": "a"}]}
    assert outcome(task.call("put", **written | {"id": "1"})) == "INVALID_ARGUMENTS"


@pytest.mark.parametrize(
    ("listed_as", "sent_as", "more", "kept"),
    [
        ("openai", "openai", {}, False),
        ("anthropic", "anthropic", {}, True),
        ("anthropic", "openai", {}, True),
        ("openai", "anthropic", {}, True),
        ("openai", "openai", {"labels": "object"}, True),
    ],
)
def test_only_openais_filler_nulls_are_dropped(gateway, upstream, listed_as, sent_as, more, kept):
    shape = schema(["id"], id="string", assignee={"type": ["string", "null"]}, **more)
    task, arguments = gateway.task(write(input_schema=shape)), {"id": "T1", "assignee": None}
    task.tools(format=listed_as, strict=True)
    task.turn(format=sent_as, message=providers.message(sent_as, [("c", "put", arguments)]))
    assert upstream.requests[0].json == (arguments if kept else {"id": "T1"})


def test_a_null_inside_the_call_tool_is_meant(gateway, upstream):
    task = gateway.task(write(input_schema=schema(assignee={"type": ["string", "null"]})))
    task.tools(format="openai", strict=True)
    task.call("callwarden_call_tool", name="put", arguments={"assignee": None})
    assert upstream.requests[0].json == {"assignee": None}


def test_a_tool_that_strict_cannot_express_is_offered_without_it(gateway):
    tree = schema(kids={"type": "array", "items": {"$ref": "#"}})
    task = gateway.task(
        read("free", input_schema=schema(any="object")), read("tree", input_schema=tree)
    )
    assert [
        t["function"]["strict"] for t in own(task.tools(format="openai", strict=True)["tools"])
    ] == [False, True]
    assert [t.get("strict") for t in own(task.tools(format="anthropic", strict=True)["tools"])] == [
        None,
        None,
    ]


def test_anthropic_gets_no_more_strict_tools_than_it_takes_and_a_cache_mark(gateway):
    task = gateway.task(*(read(f"t{n}", input_schema=schema()) for n in range(25)))
    tools = task.tools(format="anthropic", strict=True, cache_control=True)["tools"]
    assert sum(tool.get("strict", False) for tool in tools) == 20
    assert [tool for tool in tools if "cache_control" in tool] == [tools[-1]]
    assert "strict" in problem(
        task.agent.get(f"/tasks/{task.id}/tools", format="gemini", strict=True), 400
    )


def test_providers_get_no_alternatives_at_the_root(gateway):
    either = {"oneOf": [schema(["a"], a="string"), schema(["b"], b="integer")]}
    offered = gateway.task(read(input_schema=either)).tools(format="anthropic")["tools"][0]
    assert offered["input_schema"] == {
        "type": "object",
        "properties": {"a": {"type": "string"}, "b": {"type": "integer"}},
    }


def test_the_order_is_stable_and_the_footprint_is_against_the_given_context(gateway):
    first = gateway.task(read("b"), read("a")).tools(context=1000)
    assert gateway.task(read("a"), read("b")).tools(context=1000) == first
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


@pytest.fixture
def shortlisted(gateway):
    gateway.publish(
        read("getWeather", description="The forecast for a city."),
        read("find_order", description="Look up orders by customer."),
        risky("refund_order", description="Give a customer money back."),
        read("send_invoice", scope="forbidden", description="Mail an invoice."),
        read("list_invoices", description="All the invoices."),
        max_tools=2,
        permissions=[{"role": "*", "scopes": ["*:shop"]}],
    )
    return gateway.bot.open(goal="Refunding the customer's broken order")


def test_a_shortlist_is_ranked_by_the_goal(shortlisted):
    names = [tool["name"] for tool in shortlisted.tools()["tools"]]
    assert names[:4] == [
        "refund_order",
        "find_order",
        "callwarden_find_tools",
        "callwarden_call_tool",
    ]


def test_the_other_permitted_tools_can_be_found_and_called_through_the_gate(shortlisted):
    found = shortlisted.call("callwarden_find_tools", query="invoice")["data"]
    assert [tool["name"] for tool in found] == ["list_invoices"]
    names = ["list_invoices", "send_invoice", "refund_order", "callwarden_call_tool"]
    turn = shortlisted.turn(
        *(call("callwarden_call_tool", name=n, arguments={"n": 1}) for n in names), wait=0
    )
    assert outcomes(turn)[1:] == ["PERMISSION_DENIED", "held", "INVALID_ARGUMENTS"]
    assert shortlisted.look(turn, 0)["messages"][0]["tool"] == "callwarden_call_tool"


def test_a_truncated_result_is_paged_through_sanitised(gateway, upstream):
    upstream.on("/get", {"text": "word " * 50, "password": "very private"})
    task = gateway.task(read(max_result_chars=100))
    first = task.call("get")
    assert f"call {first['call']} and offset 100" in first["observation"]
    text, offset = first["excerpt"][:100], 100
    while offset:
        page = task.call("callwarden_read_result", call=first["call"], offset=offset)["data"]
        text, offset = text + page["text"], page["next_offset"]
    assert json.loads(text) == {"text": "word " * 50, "password": "[secret]"}
    for stranger in ("callwarden_read_result", "callwarden_wait"):
        assert outcome(gateway.bot.open().call(stranger, call=first["call"])) == "INVALID_ARGUMENTS"


def test_waiting_gets_a_pending_calls_result_and_costs_nothing(gateway, upstream):
    task = gateway.task(risky(), budget={"calls": 1})
    held = task.hold(n=1)
    waiting = task.turn(call("callwarden_wait", call=held["results"][0]["call"]), wait=0)
    assert outcomes(waiting) == ["held"]
    gateway.reviewer.approve(held)
    result = task.result(waiting)
    assert result["data"] == {"echo": {"n": 1}}
    assert result["flags"] == []
    assert len(upstream.requests) == 1
