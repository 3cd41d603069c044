"""The gate refuses a call once its task's repeats or refusals, or its agent's rate, hit a limit."""

from datetime import UTC, datetime, timedelta

import pytest

from orchestrator.admission.repeats import count_repeats
from orchestrator.gate import History, ProposedCall
from orchestrator.models.queries import Step
from tests.support.gate import gate_task, verdict, verdicts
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


@pytest.mark.parametrize(("max_repeats", "allowed"), [(3, 20), (50, 50)])
def test_a_write_that_is_meant_to_be_repeated_may_make_a_longer_run(max_repeats, allowed):
    task = gate_task(write(resend_window_s=0), budget={"max_repeats": max_repeats})
    runs = [task.decide(ProposedCall("put"), History(repeats=n)) for n in (allowed - 1, allowed)]
    assert verdicts(runs) == ["ok", "LOOP_DETECTED"]


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("resources/list", "ok"),
        ("resources/templates/list", "ok"),
        ("resources/read", "LOOP_DETECTED"),
    ],
)
def test_listing_resources_is_never_a_loop(method, expected):
    task = gate_task(read(http=None, mcp={"method": method}), upstream={"kind": "mcp"})
    assert verdict(task.decide(ProposedCall("get"), History(repeats=99))) == expected


@pytest.mark.parametrize(
    ("before", "repeats"),
    [
        ("", 0),
        ("a a a", 3),
        ("b a a", 2),
        ("a:1 a:1 a:2", 1),
        ("a b a b a b", 3),
        ("a b c a c b a b c", 3),
        ("a b a b a b c", 0),
        ("a b:1 a b:2 a b:3", 0),
        ("a b a c a d", 0),
        ("a b", 0),
        ("a a a b a", 1),
        ("a !b a !c a !d", 3),
        ("!a !a !a", 3),
        ("a a a pause", 0),
        ("a a pause a", 1),
    ],
)
def test_a_run_is_counted_back_to_the_last_progress_or_pause(before, repeats):
    """Each word is a call, with its result after a colon. It came to nothing if it has a "!"."""
    now, steps = datetime(2030, 1, 1, tzinfo=UTC), []
    for word in before.split():
        name, _, result = word.lstrip("!").partition(":")
        steps += [] if word == "pause" else [Step(now, name, result, word.startswith("!"))]
        now += timedelta(minutes=5 if word == "pause" else 1)
    assert count_repeats("a", steps, now) == repeats


def test_the_limit_on_writes_leaves_reads_alone():
    task = gate_task(read(), agent={"writes_per_day": 1})
    assert verdict(task.decide(ProposedCall("get"), History(writes_today=1))) == "ok"
