"""A result is checked against its schema and cut to its limit, and an error is kept short."""

import pytest

from tests.support.policies import schema
from tests.support.results import all_text, code_of, observation, sanitised


def test_the_output_schema_applies_to_successes_only():
    shape = {"output_schema": schema(["total"], total="number")}
    assert code_of(sanitised({"total": 1}, **shape)) == "ok"
    wrong = sanitised({"total": "private"}, **shape)
    assert code_of(wrong) == "INVALID_RESULT"
    assert "private" not in all_text(wrong)
    assert "total: expected number" in observation(wrong)
    failed = sanitised({"error": "Out of stock"}, 400, **shape)
    assert code_of(failed) == "TOOL_ERROR"
    assert "Out of stock" in observation(failed)


def test_a_result_that_is_too_costly_to_check_is_refused_with_the_cause():
    cleaned = sanitised({"a": "a" * 20_000}, output_schema=schema(a={"pattern": "(?=.*x)a"}))
    assert code_of(cleaned) == "INVALID_RESULT"
    assert "too long to match against its pattern" in observation(cleaned)


def test_a_long_result_is_cut_with_its_limit_and_an_outline():
    orders = [{"id": n, "status": "sent"} for n in range(100)]
    cleaned = sanitised({"page": 1, "orders": orders, "next": "p2"}, max_result_chars=200)
    start, marker = cleaned.content.excerpt.split("\n")
    assert len(start) == 200
    assert "limit of 200 characters" in marker
    assert "in orders, 94 of 100 items, each with id, status; then next" in marker
    assert cleaned.content.excerpt in observation(cleaned)


@pytest.mark.parametrize(
    "trace",
    [
        'Traceback (most recent call last):\n  File "/srv/app.py", line 3, in f\nKeyError',
        "\n\tat com.shop.Orders.get(/srv/Orders.java:41)\n\tat java.lang.Thread.run(Thread.java:1)",
        "\n    at get (/srv/orders.js:10:5)",
    ],
)
def test_an_error_is_short_and_has_no_stack_trace(trace):
    for body in [f"No such order. {trace * 100}", {"error": "No such order.", "stack": trace}]:
        cleaned = sanitised(body, 500, max_result_chars=500)
        assert code_of(cleaned) == "TOOL_ERROR"
        assert "No such order." in observation(cleaned)
        assert "/srv" not in all_text(cleaned)
        assert len(observation(cleaned)) < 700


@pytest.mark.parametrize(("status", "is_quoted"), [(401, False), (403, True)])
def test_the_reason_for_a_403_is_passed_on(status, is_quoted):
    said = observation(sanitised({"message": "This repository is archived."}, status))
    assert ("is archived" in said) == is_quoted
    assert ("staff must fix it" in said) != is_quoted
