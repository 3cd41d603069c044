"""A shortlist holds the tools that suit a task best, and the means to find the rest."""

import pytest

from orchestrator.formats.tool_lists.shortlist import shortlist
from tests.support.gate import gate_task
from tests.support.policies import contract, read, write

FINDING = ["callwarden_find_tools", "callwarden_call_tool"]
ALWAYS = ["callwarden_read_result", "callwarden_wait"]


def names(task, **options):
    return [tool.name for tool in shortlist(task.policy, task.state, **options)]


@pytest.mark.parametrize(
    ("most", "expected"),
    [
        (9, ["a", "b", "c", "d", "e", "refund", *ALWAYS]),
        (8, ["refund", "a", "b", *FINDING, *ALWAYS]),
        (6, ["refund", *FINDING, *ALWAYS]),
    ],
)
def test_a_providers_limit_counts_batch_forms_and_built_in_tools(most, expected):
    refund = write("refund", **contract(batch={"max_items": 3}))
    task = gate_task(*map(read, "abcde"), refund).having(goal="Refund the order")
    assert names(task, most=most) == expected


def test_the_task_types_limit_holds_under_a_providers_wider_one():
    task = gate_task(*map(read, "abcde"), max_tools=1).having(goal="c")
    assert names(task, most=128) == ["c", *FINDING, *ALWAYS]
