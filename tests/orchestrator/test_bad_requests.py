"""A malformed request or call is refused with its cause, and never causes a server error."""

import json

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from orchestrator.formats import FORMATS
from tests.support.clients import call, ok, outcomes, problem
from tests.support.policies import read, write

FLAWED = {
    "NUL character": r'{"a": "x\u0000y"}',
    "key that contains a NUL": r'{"x\u0000y": 1}',
    "lone surrogate": r'{"a": ["\ud800"]}',
    "not a finite number": '{"a": NaN, "b": Infinity}',
    "exponent beyond 1,000": '{"a": 1e999999999999999999999}',
    "more than 1,000 characters": '{"a": 1' + "0" * 5000 + "}",
    "more than once": '{"a": 1, "a": 2}',
    "deeper than 64": '{"a": ' + "[" * 200 + "]" * 200 + "}",
    "longer than the limit": '{"a": "' + "x" * 1_000_001 + '"}',
}


@pytest.fixture
def task(gateway):
    return gateway.task(read(), write(), budget={"calls": 1000, "max_refusals": 1000})


@pytest.mark.parametrize("as_string", [False, True])
@pytest.mark.parametrize("cause", FLAWED)
def test_flawed_arguments_fail_their_call_alone_and_are_recorded(gateway, task, cause, as_string):
    arguments = json.dumps(FLAWED[cause]) if as_string else FLAWED[cause]
    body = '{"calls": [{"tool": "put", "arguments": ' + arguments + '}, {"tool": "get"}]}'
    turn = ok(task.agent.post(task.turns, raw=body))
    assert outcomes(turn) == ["INVALID_ARGUMENTS", "ok"]
    assert cause in turn["results"][0]["observation"]
    [event] = gateway.auditor.events(call=turn["results"][0]["call"])
    assert (event["kind"], event["code"]) == ("call.refused", "INVALID_ARGUMENTS")
    assert gateway.upstream.sent_to("/put") == []


@pytest.mark.parametrize("name", ["a\0b", "\ud800", "x" * 100_000, "", None, {"a": 1}])
def test_an_unusable_tool_name_is_an_unknown_tool(gateway, task, name):
    turn = task.turn({"tool": name, "reason": name})
    assert outcomes(turn) == ["UNKNOWN_TOOL"]
    assert len(gateway.auditor.events(call=turn["results"][0]["call"])) == 1


@pytest.mark.parametrize(
    ("body", "status", "cause"),
    [
        (b"", 400, "A turn is"),
        (b"{", 400, "not JSON"),
        (b"[]", 400, "JSON object"),
        (b'{"calls": "\xff"}', 400, "UTF-8"),
        (b'{"calls": [], "calls": []}', 400, "more than once"),
        (b'{"calls": [7]}', 400, "array of objects"),
        (b'{"calls": [{"tool": "get", "id": "\\u0000"}]}', 400, "id"),
        (b'{"format": "claude", "message": {}}', 400, "anthropic"),
        (b"[" * 100_000, 400, "nested"),
        (json.dumps({"calls": [call("get")] * 257}), 400, "256"),
        (b" " * (4 * 1024 * 1024 + 1), 413, "4,194,304"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_bad_request_names_its_cause_and_is_recorded(gateway, task, body, status, cause):
    assert cause in problem(task.agent.post(task.turns, raw=body), status)
    last = gateway.auditor.events(task=task.id)[-1]
    assert last["kind"] == "request.refused"
    assert last["detail"]["status"] == status


@pytest.mark.parametrize("wait", ["-1", "301", "nan", "soon"])
def test_a_bad_wait_is_refused_before_anything_runs(task, upstream, wait):
    assert "wait" in problem(task.agent.post(task.turns, {"calls": [call("put")]}, wait=wait), 400)
    assert task.state()["budget"]["calls"]["used"] == 0


def test_a_body_may_be_chunked_or_start_with_a_byte_order_mark(task):
    chunks = iter([b'\xef\xbb\xbf{"calls": ', b'[{"tool": "get"}]}'])
    assert outcomes(ok(task.agent.post(task.turns, raw=chunks))) == ["ok"]


def test_a_turn_of_128_calls_works(task):
    turn = task.turn(*(call("get", n=n) for n in range(128)), wait=60)
    assert [result["data"]["echo"]["n"] for result in turn["results"]] == list(range(128))


@pytest.mark.parametrize("path", ["/tasks/7", "/nothing", "/tasks/%00"])
def test_an_unknown_route_is_a_problem_document(task, path):
    assert problem(task.agent.get(path), 404)


@pytest.mark.parametrize("query", [{"task": "7"}, {"q": "a\0"}, {"cursor": "cD14"}])
def test_a_bad_filter_is_refused(gateway, query):
    assert next(iter(query)) in problem(gateway.auditor.get("/audit/events", **query), 400)


WORDS = [
    *("type", "user", "id", "role", "goal", "attributes", "trusted", "tool", "arguments", "name"),
    *("content", "tool_calls", "function", "parts", "functionCall", "args", "input", "call_id"),
    *("tool_use", "function_call", "custom", "get", "support", "\0", "\ud800", "Action: get"),
]
ANY_JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.sampled_from(WORDS) | st.text(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(WORDS), inner),
    max_leaves=12,
)


@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(value=ANY_JSON, key=st.sampled_from(WORDS), format_name=st.sampled_from(list(FORMATS)))
def test_no_json_causes_a_server_error(task, value, key, format_name):
    turn = {"calls": [{"tool": "get", key: value}]}
    if format_name != "native":
        turn = {"format": format_name, "message": value}
    assert task.agent.post(task.turns, turn, wait=0).status_code in (200, 400)
    assert task.agent.post("/tasks", {"type": "support", key: value}).status_code in (201, 400, 403)
