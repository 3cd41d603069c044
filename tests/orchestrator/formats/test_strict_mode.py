"""Schemas are converted for the providers' strict modes, whose filler nulls are then dropped."""

from orchestrator.formats.tool_lists.filler_nulls import without_optional_nulls
from registry.policy.schemas import compile_schema
from tests.support.clients import own
from tests.support.gate import gate_task
from tests.support.policies import read, schema, write

ORDER = schema(
    ["id", "coupon"],
    id={"type": "string", "minLength": 4},
    coupon={"type": ["string", "null"]},
    note="string",
    lines={"type": "array", "items": {"$ref": "#/$defs/line"}},
) | {"$defs": {"line": schema(["sku"], sku="string", count={"type": "integer", "minimum": 1})}}
WRITTEN = {"id": "1042", "coupon": None, "note": None, "lines": [{"sku": "a", "count": None}]}


def test_strict_asks_for_nulls_and_moves_other_keywords_to_the_description():
    task = gate_task(write(input_schema=ORDER))
    function = task.tools(format="openai", strict=True)["tools"][0]["function"]
    strict = compile_schema(function["parameters"])
    assert function["strict"] and strict.is_valid(WRITTEN)
    assert not strict.is_valid({"id": "1042", "coupon": None})
    assert function["parameters"]["properties"]["id"] == {
        "type": "string",
        "description": '{"minLength": 4}',
    }


def test_only_the_nulls_of_optional_arguments_are_dropped():
    meant = {"id": "1042", "coupon": None, "lines": [{"sku": "a"}]}
    assert without_optional_nulls(WRITTEN, ORDER) == meant


def test_a_tool_that_strict_cannot_express_is_offered_without_it():
    tree = schema(kids={"type": "array", "items": {"$ref": "#"}})
    task = gate_task(
        read("free", input_schema=schema(any="object")), read("tree", input_schema=tree)
    )
    assert [
        t["function"]["strict"] for t in own(task.tools(format="openai", strict=True)["tools"])
    ] == [False, True]
    assert [t.get("strict") for t in own(task.tools(format="anthropic", strict=True)["tools"])] == [
        None,
        None,
    ]


def test_anthropic_gets_no_more_strict_tools_than_it_takes_and_a_cache_mark():
    task = gate_task(*(read(f"t{n}", input_schema=schema()) for n in range(25)))
    tools = task.tools(format="anthropic", strict=True, cache_control=True)["tools"]
    assert sum(tool.get("strict", False) for tool in tools) == 20
    assert [tool for tool in tools if "cache_control" in tool] == [tools[-1]]
