"""Real questions find real tools."""

import json

import pytest

from tests.support.corpus import corpus, json_lines
from tests.support.policies import read


def as_tool(name, description, arguments):
    http = {"method": "POST", "path": "/echo"}
    return read(name, description=description, input_schema=arguments, http=http)


def test_the_labelled_tool_is_among_five_for_most_of_bfcls_questions(gateway):
    pooled = {}
    for case in json_lines("bfcl.jsonl"):
        for tool in case["tools"]:
            pooled.setdefault(tool["name"], tool)
    assert len(pooled) == 298
    tools = [as_tool(t["name"], t["description"], t["parameters"]) for t in pooled.values()]
    gateway.publish(*tools, max_tools=5)
    questions = corpus("routing.jsonl")
    result = json.loads(gateway.stack.cli("eval", questions, "--task-type", "support", "--json"))
    print(f"The labelled tool was listed for {result['right']} of {result['cases']} questions.")
    assert result["cases"] == 263
    assert result["right"] >= 0.92 * 263


@pytest.mark.parametrize("style", ["create_issue", "issues_create"])
def test_a_search_of_githubs_tools_finds_the_plain_one(gateway, style):
    listed = json.loads(corpus("mcp-tools/github.json").read_text())["tools"]
    tools = [
        as_tool(t["name"].replace("create_issue", style), t["description"], t["inputSchema"])
        for t in listed
    ]
    task = gateway.task(*tools, max_tools=15)
    for query, wanted in [
        ("create an issue", style),
        ("comment on an issue", "add_issue_comment"),
        ("list the open pull requests", "list_pull_requests"),
        ("make a new branch", "create_branch"),
    ]:
        found = task.call("callwarden_find_tools", query=query)["data"]
        assert wanted in [tool["name"] for tool in found]
