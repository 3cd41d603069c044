"""An evaluation reads questions, asks a model, and says which tools it confuses."""

import json

import pytest

from governance.evaluation.cases import read_cases
from governance.evaluation.choices import model_choice, shortlist_choice
from governance.evaluation.endpoint import Endpoint
from plumbing.errors import Problem
from tests.support.gate import gate_task
from tests.support.model_endpoint import PATH, completion, failure, requests_to
from tests.support.policies import NOWHERE, contract, read, write
from tests.support.upstream import HANG_UP, Response, text

GOOD = '{"question": "Où est l\'order 7?", "tool": "orders.get"}'
FIND = ("callwarden_find_tools", {"query": "refund"})
KEY = "key-for-the-test"


@pytest.fixture(scope="module")
def task():
    return gate_task(
        read("orders.get", description="Look up an order."),
        write("billing.refund", description="Money back.", **contract(batch={"max_items": 2})),
        read("stock"),
        read("payroll", scope="staff"),
        permissions=[{"role": "*", "scopes": ["*:shop"]}],
        max_tools=1,
    )


def cases_in(task, raw):
    return read_cases(raw if isinstance(raw, bytes) else raw.encode(), task.policy, task.state)


def case(task, question, tool):
    return cases_in(task, json.dumps({"question": question, "tool": tool}))[0]


def endpoint_at(url, *, timeout_s=30, key=KEY, pauses=None):
    return Endpoint(url, "m", timeout_s, key, on_pause=([] if pauses is None else pauses).append)


@pytest.mark.parametrize(
    "raw",
    [
        f"{GOOD}\n{GOOD}\n",
        f"{GOOD}\r\n\r\n  {GOOD}\t\r\n\x1a",
        f"{GOOD}\r{GOOD}",
        f"\ufeff{GOOD}\n\ufeff{GOOD}",
        f"{GOOD}\r\n{GOOD}".encode("utf-16"),
        f"{GOOD}\n{GOOD}".replace("orders.get", " orders__get").replace("{", '{"id": "\u2028", '),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(task, raw):
    found = [(each.question, each.tool.name) for each in cases_in(task, raw)]
    assert found == [("Où est l'order 7?", "orders.get")] * 2


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("{question: 1}", "This is not JSON: Expecting property name .* at column 2"),
        (f"[{GOOD}]", "This is not an object"),
        ('{"question": "Where?"}', 'The key "tool" is missing'),
        ('{"question": " ", "tool": "stock"}', "question must be text"),
        ('{"question": "Where?", "tool": ["stock"]}', "tool must be text"),
        ('{"question": "\\ud800", "tool": "stock"}', "question contains a lone surrogate"),
        ('{"question": "a", "tool": "stock", "tool": "stock"}', "tool is given more than once"),
        (GOOD.replace("7", "7" * 20_000), "question is longer than the limit of 20,000"),
        (GOOD.replace(".get", ".got"), 'There is no tool "orders.got". Did you mean "orders.get"'),
        (GOOD.replace("orders.get", "payroll"), ".* not permit payroll without --role.*read:staff"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_line_is_named(task, line, cause):
    with pytest.raises(Problem, match=f"^line 3: {cause}"):
        cases_in(task, f"{GOOD}\n\n{line}\n{GOOD}")


@pytest.mark.parametrize(
    ("raw", "cause"),
    [
        ("\n", "holds no questions"),
        (f"[\n{GOOD},\n{GOOD}\n]", "is a JSON array"),
        (GOOD.encode("cp1252"), "line 1: This is not UTF-8"),
        (f"{GOOD}\n" * 10_001, "at most 10,000 questions"),
        ("x\n" * 500, r"line 10: .*\nLater lines were not checked.$"),
    ],
    ids=["empty", "array", "code page", "long", "all bad"],
)
def test_a_bad_file_is_refused(task, raw, cause):
    with pytest.raises(Problem, match=cause):
        cases_in(task, raw)


@pytest.mark.parametrize(
    ("question", "chosen"),
    [("My money!", "billing.refund"), ("A bad order", "orders.get"), ("Grr", None)],
)
def test_the_shortlist_names_the_tool_that_took_the_place(task, question, chosen):
    asked = case(task, question, "billing.refund")
    assert shortlist_choice(task.policy, task.state, asked).chosen == chosen


@pytest.mark.parametrize(
    ("turns", "chosen"),
    [
        ([["billing__refund"]], "billing.refund"),
        ([["functions.billing__refund"]], "billing.refund"),
        ([["billing__refund_batch"]], "billing.refund"),
        ([["billing__refund", "billing__refund"]], "billing.refund"),
        ([["billing__refund", "orders__get"]], "orders.get"),
        ([[]], None),
        ([["made_up"]], "made_up"),
        ([["callwarden_wait"]], "callwarden_wait"),
        ([[FIND, "billing__refund"]], "billing.refund"),
        ([[FIND], [("callwarden_call_tool", {"name": "billing__refund"})]], "billing.refund"),
        ([["callwarden_find_tools"], []], None),
        ([[FIND]] * 4, "callwarden_find_tools"),
    ],
)
def test_a_models_choice_is_read(task, upstream, turns, chosen):
    upstream.on(PATH, *(completion(*calls) for calls in turns))
    asked = case(task, "A bad order", "billing.refund")
    choice = model_choice(task.policy, task.state, asked, endpoint_at(f"{upstream.url}/v1"))
    assert (choice.chosen, choice.was_listed) == (chosen, False)
    assert len(requests_to(upstream)) == len(turns)


def test_a_search_is_answered_with_the_tools_that_it_finds(task, upstream):
    upstream.on(PATH, completion(FIND), completion())
    asked = case(task, "A bad order", "billing.refund")
    model_choice(task.policy, task.state, asked, endpoint_at(f"{upstream.url}/v1"))
    _, searching, answer = requests_to(upstream)[1]["messages"]
    assert answer["tool_call_id"] == searching["tool_calls"][0]["id"]
    found = [tool["name"] for tool in json.loads(answer["content"])]
    assert found == ["billing__refund", "billing__refund_batch"]


@pytest.mark.parametrize("path", ["/v1", "/v1/", PATH, "/v1?api-version=1"])
def test_a_base_url_is_taken_as_people_paste_it(upstream, path):
    upstream.on(PATH, completion())
    assert endpoint_at(upstream.url + path, key="").ask([], [])["content"] == "I cannot help."
    [request] = upstream.requests
    assert request.target.partition("?")[2] == path.partition("?")[2]
    assert "Authorization" not in request.headers


def test_a_rate_limit_is_waited_out(upstream):
    upstream.on(PATH, failure(429, "Slow down", **{"Retry-After": "0"}), completion())
    pauses = []
    assert endpoint_at(f"{upstream.url}/v1", pauses=pauses).ask([], [])["role"] == "assistant"
    assert pauses == ['The endpoint answered HTTP 429: "Slow down". Trying again in 0 s.']


@pytest.mark.parametrize(
    ("answer", "cause", "requests"),
    [
        (failure(401, f"Bad key {KEY}"), r'401: "Bad key \[secret\]". Check .* OPENAI_API_KEY', 1),
        (text("404 page not found", 404), "page not found.*usually ends in /v1", 1),
        (Response({"error": "No tools\x1b[2J"}, 400), '400: "No tools⟦U.001B⟧', 1),
        (Response("", 308, {"Location": "/other"}), "Redirects are not followed", 1),
        (failure(429, "Busy", **{"Retry-After": "0"}), '429: "Busy"', 5),
        (failure(429, "Busy", **{"Retry-After": "3600"}), "a pause of 3,600 s", 1),
        (text("<html>"), 'not a chat completion: "<html>"', 1),
        ({"choices": []}, "not a chat completion", 1),
        ({"choices": [{"message": {"tool_calls": 7}}]}, "message cannot be read: tool_calls", 1),
        (text("x" * 5_000_000), "longer than 4,194,304 bytes", 1),
        (HANG_UP, "No answer from http://127.0.0.1", 1),
    ],
)
def test_an_endpoints_failure_is_explained(task, upstream, answer, cause, requests):
    upstream.on(PATH, answer)
    asked = case(task, "Where?", "stock")
    with pytest.raises(Problem, match=cause):
        model_choice(task.policy, task.state, asked, endpoint_at(f"{upstream.url}/v1"))
    assert len(upstream.requests) == requests


def test_a_slow_endpoint_is_given_up(upstream):
    upstream.stall(PATH)
    with pytest.raises(Problem, match=r"did not answer within 0.2 s. Raise --timeout"):
        endpoint_at(f"{upstream.url}/v1", timeout_s=0.2).ask([], [])


@pytest.mark.parametrize(
    ("url", "key", "cause"),
    [("localhost/v1", "", "must start with http://"), (NOWHERE, "a\nb", "OPENAI_API_KEY holds")],
)
def test_a_bad_address_or_key_is_refused_at_once(url, key, cause):
    with pytest.raises(Problem, match=cause):
        endpoint_at(url, key=key)
