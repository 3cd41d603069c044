"""The first reading of each page of a truncated result is free, and every other is charged."""

import pytest

from tests.support.clients import call, outcome, outcomes
from tests.support.policies import read

PAGE, SPENT = "callwarden_read_result", "BUDGET_EXHAUSTED"
TEXT = "".join(f"line {n:04}\n" for n in range(35)).strip()


@pytest.fixture
def truncated(gateway, upstream):
    """Return a function that opens a task with this budget, and gets it a result of four pages."""

    def start(**budget):
        upstream.on("/get", TEXT)
        task = gateway.task(read(max_result_chars=100), budget=budget)
        return task, task.call("get")["call"]

    return start


def test_a_whole_result_can_be_read_when_the_budget_is_spent(truncated):
    task, named = truncated(calls=1)
    text, offset = "", 0
    while offset is not None:
        page = task.call(PAGE, call=named, offset=offset)["data"]
        assert page.keys() == {"text", "next_offset", "length"}
        text, offset = text + page["text"], page["next_offset"]
    assert text == TEXT
    assert task.state()["budget"]["calls"]["used"] == 1


def test_no_spelling_or_shifted_offset_makes_a_page_free_again(truncated):
    task, named = truncated(calls=1)
    together = task.turn(*(call(PAGE, call=named, offset=n) for n in (100, 101, 250)))
    assert outcomes(together) == ["ok", SPENT, "ok"]
    for spelt, offset in [(named, 100), (named, 199), (named.upper(), 200), (named, len(TEXT))]:
        assert outcome(task.call(PAGE, call=spelt, offset=offset)) == SPENT


def test_a_second_reading_costs_one_call(truncated):
    task, named = truncated()
    first, second = (task.call(PAGE, call=named, offset=100)["data"] for _ in range(2))
    assert first == second
    assert task.state()["budget"]["calls"]["used"] == 2


def test_a_task_that_was_told_to_stop_reads_no_further(truncated):
    task, named = truncated(max_refusals=1)
    assert outcome(task.call(PAGE, call=named, offset="next")) == "INVALID_ARGUMENTS"
    assert "Stop." in task.call(PAGE, call=named, offset=100)["observation"]
