"""A table of calls marks what stands out, and only that."""

import pytest

from approvals.comparison import Comparison
from orchestrator.models import Call

WIDE = {f"k{n}": "same" for n in range(30)}


def table(*arguments):
    return Comparison([Call(arguments=each) for each in arguments])


@pytest.mark.parametrize(
    ("usual", "odd", "why"),
    [
        (lambda n: {"amount": 5 + n}, {"amount": 5000}, "far more"),
        (lambda n: {"amount": f"{n + 5}.00"}, {"amount": "5000.00"}, "far more"),
        (lambda n: {"amount": 5 + n}, {"amount": -5}, "another sign"),
        (lambda n: {"amount": 5 + n}, {}, "unlike"),
        (lambda n: {"lines": [{"price": n + 5}]}, {"lines": [{"price": 900}]}, "far more"),
        (lambda n: {"to": f"c{n}@example.com"}, {"to": "c@example.org"}, "another domain"),
        (lambda n: {"pay": {"iban": "A"}}, {"pay": {"iban": "B"}}, "unlike"),
        (lambda n: {"to_account": 555}, {"to_account": 554}, "unlike"),
        (lambda n: {"price_currency": "EUR"}, {"price_currency": "USD"}, "unlike"),
        (lambda n: {"days": n + 5}, {"days": 900}, "far more"),
        (lambda n: WIDE | {"amount": 5}, WIDE | {"amount": 5000}, "far more"),
        (
            lambda n: dict.fromkeys(WIDE, f"{n}") | {"to": "a"},
            dict.fromkeys(WIDE, "9") | {"to": "b"},
            "unlike",
        ),
        (lambda n: {"id": n}, {"id": 9, "force": True}, "unlike"),
        (lambda n: {"note": f"Note {n}"}, {"note": "x" * 300}, "far longer"),
    ],
)
def test_the_odd_one_is_marked(usual, odd, why):
    *others, last = table(*map(usual, range(8)), odd).rows
    assert [row.odd for row in others] == [[]] * 8
    assert [cell.odd.startswith(why) for cell in last.cells if cell.odd] == [True]


def test_ids_are_neither_odd_nor_added_up_and_amounts_are_added_exactly():
    compared = table(
        *({"ticket_id": 10**n, "order": str(10**n), "account": 7, "amount": 0.1} for n in range(3))
    )
    assert [row.odd for row in compared.rows] == [[]] * 3
    assert compared.totals == [("amount", "0.3")]


def test_ever_new_keys_are_all_shown_in_few_columns():
    compared = table(*({f"k{n}": n} for n in range(100)))
    assert len(compared.columns) == 21
    assert compared.rows[-1].cells[-1].value == [{"k99": 99}]


def test_a_key_that_is_too_long_for_a_heading_is_shown_whole():
    files = [{"/d" * 50 + name: "x"} for name in ("/notes.txt", "/other.txt")]
    assert [row.cells[0].value for row in table(*({"files": f} for f in files)).rows] == files
