"""An upstream's error loses only its stack trace, markup and excess, and says so."""

import re
import traceback

import pytest

from orchestrator.masking.secrets import Secrets
from orchestrator.results.sanitising import Cleaner

GONE = "[stack trace removed]"


def error(body, **limit):
    return Cleaner(Secrets()).clean_error(body, **limit)


def test_a_python_trace_goes_and_the_exception_stays():
    with pytest.raises(ValueError, match="invalid literal") as raised:
        int("seven") + 1
    trace = "".join(traceback.format_exception(raised.value))
    assert error(f"Failed.\n{trace}1 failed") == (
        f"Failed.\n{GONE}\nValueError: {raised.value}\n1 failed"
    )


@pytest.mark.parametrize(
    "trace",
    [
        "at a.B.get(B.java:41) ~[b.jar:1]\n\tat java.base/a.C.run(Native Method)\n\t... 9 more",
        "at get (/srv/a.js:10:5)\n    at /srv/b.js:1:2\n    at new Promise (<anonymous>)",
        "at Shop.Orders.Get(Int32 id) in C:\\src\\Orders.cs:line 41\n   at Shop.Main()",
        "goroutine 1 [running]:\nmain.get(0x1)\n\t/srv/a.go:4 +0x1d\nmain.main()\n\t/srv/a.go:9",
        "from /srv/a.rb:4:in `get'\n\tfrom /srv/a.rb:9:in '<main>'",
        "Stack trace:\n#0 /srv/a.php(4): get()\n#1 {main}",
    ],
)
def test_the_text_before_and_after_a_trace_stays(trace):
    assert error(f"No order.\n  {trace}\n2 failed") == f"No order.\n  {GONE}\n2 failed"


@pytest.mark.parametrize(
    "text",
    [
        'File "a.py", line 3\n    def f(:\n          ^\nSyntaxError: invalid syntax',
        "src/a.ts:3:5 - error TS2322: Type 'Array<string>' is not assignable at /src/a.ts:3",
        "\x1b[31mFAILED\x1b[0m tests/test_a.py::test_b - assert 1 == 2",
        "<Error><Code>NoSuchKey</Code></Error>",
    ],
)
def test_a_compilers_message_is_no_trace(text):
    assert error(text) == text


def test_a_key_loses_its_value_only_if_that_is_a_trace():
    body = {"trace": "4bf92f35", "stack": "prod", "backtrace": ["a.ex:1: f/1", "b.ex:2: g/0"]}
    assert error(body) == f'{{"trace": "4bf92f35", "stack": "prod", "backtrace": ["{GONE}"]}}'


def test_a_page_keeps_its_words_and_says_that_it_lost_its_markup():
    page = "<!DOCTYPE html><style>p {}</style><pre>A &amp; B<br> &nbsp;at f (/srv/a.js:1:2)</pre>"
    assert error(page) == f"[HTML markup removed] A & B {GONE}"


@pytest.mark.parametrize("limit", [{}, {"limit": 80_000}])
def test_a_long_error_keeps_both_ends_and_counts_the_rest(limit):
    text = f"Running. {'x' * 100_000} 3 failed"
    short = error(text, **limit)
    start, left_out, end = re.fullmatch(r"(.*)\n\[(.*) characters left out\]\n(.*)", short).groups()
    assert limit.get("limit", 500) - 5 < len(short) <= limit.get("limit", 500)
    assert start.startswith("Running.")
    assert end.endswith("3 failed")
    assert len(start) + int(left_out.replace(",", "")) + len(end) == len(text)
    assert error(text, limit=len(text)) == text
