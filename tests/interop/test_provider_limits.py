"""Every list that can be made from the public data keeps within its provider's limits."""

import functools
import json

import pytest
from jsonschema import Draft202012Validator

from orchestrator.formats.base import read_call
from orchestrator.formats.spellings import as_meant
from orchestrator.gate.argument_names import aliases_of
from registry.importers import read_file
from tests.support.corpus import as_argument, corpus, json_lines, suite_groups
from tests.support.gate import gate_task, verdict
from tests.support.no_server import no_own_stack, stack  # noqa: F401
from tests.support.policies import contract, read
from tests.support.provider_limits import LISTINGS, declarations, faults

# With batch forms and built-in tools, a list of so many stays whole in every format.
TOOLS_IN_A_LIST = 60
# A checker that found fewer would be missing faults.
REFUSED_AS_WRITTEN = {"BFCL": 2, "the suite, as roots": 300}


def imported(folder, kind):
    files = sorted(corpus(folder).iterdir())
    found = [each.tool for file in files for each in read_file(file.read_bytes(), kind).found]
    return [(tool.get("description", ""), tool["input_schema"]) for tool in found]


def bfcl():
    tools = [tool for case in json_lines("bfcl.jsonl") for tool in case["tools"]]
    distinct = {json.dumps(tool): tool for tool in tools}.values()
    return [(tool["description"], tool["parameters"]) for tool in distinct]


def tau():
    tools = json.loads(corpus("tau/retail-tools.json").read_text())
    return [(tool["function"]["description"], tool["function"]["parameters"]) for tool in tools]


def suite_as_roots():
    schemas = [group["schema"] for group in suite_groups() if isinstance(group["schema"], dict)]
    return [("", each) for each in schemas if each.get("type", "object") == "object"]


SOURCES = {
    "BFCL": bfcl,
    "tau": tau,
    "MCP": lambda: imported("mcp-tools", "mcp"),
    "OpenAPI": lambda: imported("openapi", "http"),
    "the suite, as arguments": lambda: [("", as_argument(g["schema"])) for g in suite_groups()],
    "the suite, as roots": suite_as_roots,
}


@functools.cache
def tools_of(source):
    batch = contract(batch={"max_items": 2})
    return [
        read(f"t{n}", description=about, input_schema=arguments, **batch)
        for n, (about, arguments) in enumerate(SOURCES[source]())
    ]


@pytest.mark.parametrize("source", SOURCES)
def test_no_provider_has_a_reason_to_refuse_a_list(source):
    tools = tools_of(source)
    for start in range(0, len(tools), TOOLS_IN_A_LIST):
        task = gate_task(*(some := tools[start : start + TOOLS_IN_A_LIST]))
        for format_name, strict in LISTINGS:
            listed = task.tools(format=format_name, strict=strict)["tools"]
            assert len(declarations(format_name, listed)) == 2 * len(some) + 2
            assert faults(format_name, listed) == [], (format_name, strict)


@pytest.mark.parametrize("source", SOURCES)
def test_an_mcp_host_gets_a_changed_schema_only_if_a_provider_would_refuse_the_original(source):
    tools = {tool["name"]: tool for tool in tools_of(source)}
    changed, refused = set(), set()
    for listed in gate_task(*tools.values()).tools(format="mcp")["tools"]:
        if tool := tools.get(listed["name"]):
            own = {**tool["input_schema"], "type": "object"}
            own["x-orchestration"] = listed["inputSchema"]["x-orchestration"]
            if listed["inputSchema"] != own:
                changed.add(tool["name"])
            if faults("mcp", [listed | {"inputSchema": own}]):
                refused.add(tool["name"])
    assert refused == changed
    assert len(refused) >= REFUSED_AS_WRITTEN.get(source, 0)


def test_a_listed_schema_admits_whatever_the_original_does():
    groups = suite_groups()
    task = gate_task(
        *(read(f"g{n}", input_schema=as_argument(g["schema"])) for n, g in enumerate(groups))
    )
    listed = {tool["name"]: tool["inputSchema"] for tool in task.tools(format="mcp")["tools"]}
    checked = 0
    for number, group in enumerate(groups):
        aliases = aliases_of(task.policy.tools[f"g{number}"])
        validator = Draft202012Validator(listed[f"g{number}"])
        for data in (test["data"] for test in group["tests"] if test["valid"]):
            is_object = isinstance(data, dict)
            written = {aliases.get(k, k): v for k, v in data.items()} if is_object else data
            assert validator.is_valid({"value": written}), (group["description"], data)
            call = as_meant(task.policy, read_call(f"g{number}", {"value": written}))
            assert (call.arguments, verdict(task.decide(call))) == ({"value": data}, "ok")
            checked += 1
    assert checked > 700
