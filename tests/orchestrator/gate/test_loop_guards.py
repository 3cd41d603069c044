"""The gate refuses a call once its task's repeats or refusals, or its agent's rate, hit a limit."""

import pytest

from orchestrator.gate import History, ProposedCall
from tests.support.gate import gate_task, verdict
from tests.support.policies import read, write


@pytest.mark.parametrize(
    ("tool", "count", "limit", "code"),
    [
        ("get", "repeats", 2, "LOOP_DETECTED"),
        ("put", "repeats", 2, "LOOP_DETECTED"),
        ("get", "refusals", 3, "BUDGET_EXHAUSTED"),
        ("get", "calls_this_minute", 4, "RATE_LIMITED"),
        ("put", "writes_today", 5, "RATE_LIMITED"),
    ],
)
def test_each_guard_trips_at_its_limit_and_not_before(tool, count, limit, code):
    task = gate_task(
        read(),
        write(),
        budget={"max_repeats": 2, "max_refusals": 3},
        agent={"calls_per_minute": 4, "writes_per_day": 5},
    )
    assert verdict(task.decide(ProposedCall(tool), History(**{count: limit - 1}))) == "ok"
    refused = task.decide(ProposedCall(tool), History(**{count: limit}))
    assert verdict(refused) == code
    assert refused.refusal.retryable == (code == "RATE_LIMITED")


def test_the_limit_on_writes_leaves_reads_alone():
    task = gate_task(read(), agent={"writes_per_day": 1})
    assert verdict(task.decide(ProposedCall("get"), History(writes_today=1))) == "ok"
