"""The API lists a task's tools as asked, and remembers whether it listed them as strict."""

import pytest

from tests.support import providers
from tests.support.clients import outcome, own, problem
from tests.support.policies import read, schema, write


def test_the_list_follows_the_task_and_the_options_of_the_request(gateway):
    gateway.publish(
        read("a", input_schema=schema()),
        read("weather", input_schema=schema()),
        write("weather.set"),
        max_tools=1,
        permissions=[{"role": "*", "scopes": ["read:*"]}],
    )
    task = gateway.bot.open(goal="Set the weather")
    listed = task.tools(format="anthropic", strict=True, cache_control=True, context=1000)
    [tool] = own(listed["tools"])
    assert tool["name"] == "weather"
    assert tool["strict"] is True
    assert "cache_control" in listed["tools"][-1]
    assert listed["footprint"]["tools"] == len(listed["tools"])
    assert listed["footprint"]["context"] == 1000


def test_an_unknown_format_or_one_without_a_strict_mode_is_refused(gateway):
    task = gateway.task(read())
    path = f"/tasks/{task.id}/tools"
    assert "Choose from" in problem(task.agent.get(path, format="x"), 400)
    assert "strict" in problem(task.agent.get(path, format="gemini", strict=True), 400)


def test_a_tool_is_called_by_the_wire_name_that_it_is_listed_under(gateway):
    names = ["a.b", "a_b", "café", "x" * 65]
    task = gateway.task(*(read(n, http={"method": "POST", "path": "/t"}) for n in names))
    assert [task.call(tool["wire_name"])["tool"] for tool in own(task.tools()["tools"])] == names


def test_filler_nulls_are_dropped_once_the_tools_were_listed_as_strict(gateway, upstream):
    shape = schema(
        ["id", "coupon"],
        id={"type": "string", "minLength": 4},
        coupon={"type": ["string", "null"]},
        note="string",
        lines={"type": "array", "items": {"$ref": "#/$defs/line"}},
    ) | {"$defs": {"line": schema(["sku"], sku="string", count={"type": "integer", "minimum": 1})}}
    task = gateway.task(write(input_schema=shape))
    written = {"id": "1042", "coupon": None, "note": None, "lines": [{"sku": "a", "count": None}]}
    assert outcome(task.call("put", **written)) == "INVALID_ARGUMENTS"
    task.tools(format="openai", strict=True)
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
