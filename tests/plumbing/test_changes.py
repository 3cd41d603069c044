"""A change is described by what changed, however long the value."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from plumbing.changes import Effort, describe_changes, diff
from plumbing.gist import gist

LETTER = "".join(f"This is line {n} of the letter.\n" for n in range(1, 201))


@pytest.mark.parametrize(
    ("before", "after", "said"),
    [
        ({"n": 20, "k": 1}, {"n": 15, "k": 1}, "n from 20 to 15"),
        ({"a": {"b": None}}, {"a": {"c": 1}}, "a.b from null to missing; a.c from missing to 1"),
        (
            {"text": LETTER},
            {"text": LETTER.replace("line 200 of", "the end of")},
            'text at line 200 from "This is line 200 of the letter.\\n" to '
            '"This is the end of the letter.\\n"',
        ),
        (
            {"text": "a" * 500 + "b"},
            {"text": "a" * 500 + "c"},
            f'text from "…{"a" * 30}b" to "…{"a" * 30}c"',
        ),
        (
            {"rows": [{"n": n} for n in range(100)]},
            {"rows": [{"n": -1 if n == 99 else n} for n in range(100) if n != 3]},
            'rows[3] from {"n": 3} to missing; rows[99].n from 99 to -1',
        ),
    ],
)
def test_a_description_quotes_the_change(before, after, said):
    assert describe_changes(before, after) == said


@given(*[st.lists(st.sampled_from("abcd"), max_size=30).map("\n".join)] * 2)
def test_a_diff_leads_from_the_one_text_to_the_other(before, after):
    lines = diff(before, after, Effort())
    gone, come = ({line.number for line in lines if line.mark == mark} for mark in "-+")
    kept = [
        [line for number, line in enumerate(text.split("\n"), 1) if number not in changed]
        for text, changed in ((before, gone), (after, come))
    ]
    assert kept[0] == kept[1]
    assert bool(lines) == (before != after)


def test_a_diff_of_very_long_texts_still_shows_only_the_changed_lines():
    lines = [str(n % 7) for n in range(50_000)]
    changed = diff("\n".join(lines), "\n".join(["first", *lines[1:-1], "last"]), Effort())
    assert [line.text for line in changed if line.mark == "+"] == ["first", "last"]


def test_once_the_effort_is_spent_a_diff_is_coarse_and_still_true():
    effort = Effort()
    diff("a\n" * 5000, "a\nb\n" * 99, effort)
    assert effort.left <= 0
    lines = diff("x\nsame\ny", "z\nmore\nsame\nw", effort)
    assert "".join(line.mark for line in lines) == "---++++"


@pytest.mark.parametrize(
    ("values", "line"),
    [
        ({"order_id": "1042", "amount": 5000}, 'amount: 5000, order_id: "1042"'),
        ({"body": "x" * 99, "to": {"name": "Al"}}, f'to.name: "Al", body: "{"x" * 58}…'),
        ({"n: 5, amount": 'a", n: "b'}, '"n: 5, amount": "a\\", n: \\"b"'),
        ({}, ""),
    ],
)
def test_a_gist_leads_with_amounts_and_cannot_be_spoofed(values, line):
    assert gist(values) == line


def test_a_gist_counts_what_it_leaves_out_and_keeps_what_is_asked_for():
    line = gist({f"n{n}": n for n in range(100)} | {"to": "x"}, first=[("to",)])
    assert line.startswith('to: "x", n0: 0') and line.endswith(" more") and len(line) < 300
