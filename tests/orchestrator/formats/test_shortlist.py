"""A shortlist holds the tools that suit a task best, and the means to find the rest."""

import json

import pytest

from governance.tester import fresh_task
from orchestrator.formats.tool_lists.shortlist import shortlist
from registry.policy.compiled import Policy
from tests.support.gate import GateTask, gate_task
from tests.support.policies import NOWHERE, contract, policy, read, risky, write
from tests.support.policy_files import read_file

FINDING = ["callwarden_find_tools", "callwarden_call_tool"]
ALWAYS = ["callwarden_read_result", "callwarden_wait"]


def names(task, **options):
    return [tool.name for tool in shortlist(task.policy, task.state, **options)]


@pytest.mark.parametrize(
    ("most", "expected"),
    [
        (9, ["b", "c", "e", "f", "g", "refund", *ALWAYS]),
        (8, ["refund", "b", "c", *FINDING, *ALWAYS]),
        (6, ["refund", *FINDING, *ALWAYS]),
    ],
)
def test_a_providers_limit_counts_batch_forms_and_built_in_tools(most, expected):
    refund = write("refund", **contract(batch={"max_items": 3}))
    task = gate_task(*map(read, "bcefg"), refund).having(goal="Refund the order")
    assert names(task, most=most) == expected


def test_the_task_types_limit_holds_under_a_providers_wider_one():
    task = gate_task(*map(read, "bcefg"), max_tools=1).having(goal="c")
    assert names(task, most=128) == ["c", *FINDING, *ALWAYS]


def test_without_a_goal_or_use_the_general_tools_come_first():
    tools = ["add_issue_emoji", "archive_old_repo", "get_issue", "get_repo", "list_issues"]
    task = gate_task(*map(read, [*tools, "list_repos"]), risky("issue"), max_tools=4)
    assert names(task)[:4] == ["get_issue", "get_repo", "list_issues", "list_repos"]


def test_without_a_goal_or_use_each_upstream_is_represented():
    weather = read("weather", upstream="sky")
    document = policy(NOWHERE, *map(read, "bcefg"), weather, max_tools=2)
    document["upstreams"].append({"name": "sky", "url": NOWHERE})
    in_force = Policy(1, read_file(json.dumps(document)))
    assert names(GateTask(in_force, fresh_task(in_force, "support", "")))[:2] == ["b", "weather"]
