"""Real schemas, recorded model calls and ordinary results pass through the REST API."""

import json

import pytest

from registry.policy.schemas import compile_schema
from tests.support import providers
from tests.support.clients import call, outcome
from tests.support.corpus import as_argument, corpus, json_lines, suite_groups
from tests.support.policies import read, write
from tests.support.upstream import text

ROOMY = {"calls": 5000, "max_refusals": 5000}


def recorded_turns(conversation):
    """Yield each assistant message that has calls, with the recorded output of each."""
    messages = conversation["messages"]
    for index, message in enumerate(messages):
        if calls := message.get("tool_calls"):
            yield message, [m["content"] for m in messages[index + 1 : index + 1 + len(calls)]]


@pytest.mark.parametrize("format_name", providers.PROVIDERS)
def test_recorded_conversations_replay(gateway, upstream, format_name):
    functions = [
        tool["function"] for tool in json.loads(corpus("tau/retail-tools.json").read_text())
    ]
    looks = ("get_", "find_", "list_", "calculate", "think")
    tools = [
        (read if f["name"].startswith(looks) else write)(
            f["name"],
            description=f["description"],
            input_schema=f["parameters"],
            max_result_chars=9000,
        )
        for f in functions
    ]
    gateway.publish(*tools, budget=ROOMY)
    replayed = 0
    for conversation in json_lines("tau/retail-trajectories.jsonl"):
        task = gateway.bot.open()
        for message, outputs in recorded_turns(conversation):
            calls = [
                (c["id"], c["function"]["name"], json.loads(c["function"]["arguments"]))
                for c in message["tool_calls"]
            ]
            recorded = {
                (n, json.dumps(a)): out for (_, n, a), out in zip(calls, outputs, strict=True)
            }
            for _, name, _ in calls:
                upstream.on(
                    f"/{name}",
                    lambda r, known=recorded: text(known[r.path[1:], json.dumps(r.json)]),
                )
            sent = message if format_name == "openai" else providers.message(format_name, calls)
            turn = task.turn(format=format_name, message=sent)
            assert [result.get("data") for result in turn["results"]] == outputs, turn
            answered = providers.replies(format_name, turn["messages"])
            assert [call_id for call_id, _ in answered] == [call_id for call_id, _, _ in calls]
            replayed += len(calls)
    assert replayed == len(upstream.requests) == 222


def echo_tool(name, input_schema, **more):
    return read(name, http={"method": "POST", "path": "/echo"}, input_schema=input_schema, **more)


def verdicts(gateway, calls):
    """Say whether each call is valid. All of them are on one task, a turn at a time."""
    task, seen = gateway.bot.open(), []
    for start in range(0, len(calls), 100):
        seen += map(outcome, task.turn(*calls[start : start + 100], wait=60)["results"])
    assert set(seen) == {"ok", "INVALID_ARGUMENTS"}
    return [word == "ok" for word in seen]


def test_bfcl_verdicts_match(gateway):
    cases = json_lines("bfcl.jsonl")
    # One name has different definitions in different cases.
    tools = [
        echo_tool(
            f"case{number}.{tool['name']}", tool["parameters"], description=tool["description"]
        )
        for number, case in enumerate(cases)
        for tool in case["tools"]
    ]
    gateway.publish(*tools, budget=ROOMY)
    listed = [(number, made) for number, case in enumerate(cases) for made in case["calls"]]
    calls = [
        {"tool": f"case{n}.{made['name']}", "arguments": made["arguments"]} for n, made in listed
    ]
    assert verdicts(gateway, calls) == [made["valid"] for _, made in listed]
    assert len(calls) == 378


def test_the_json_schema_suite_passes(gateway):
    groups = suite_groups()
    cases = [(number, test) for number, group in enumerate(groups) for test in group["tests"]]
    expected = [test["valid"] for _, test in cases]
    assert len(cases) == 1246
    validators = [compile_schema(group["schema"]) for group in groups]
    assert [validators[number].is_valid(test["data"]) for number, test in cases] == expected

    tools = [echo_tool(f"g{n}", as_argument(g["schema"])) for n, g in enumerate(groups)]
    gateway.publish(*tools, budget=ROOMY)
    assert verdicts(gateway, [call(f"g{n}", value=test["data"]) for n, test in cases]) == expected


def test_ordinary_results_come_back_unchanged_and_unflagged(gateway, upstream):
    texts = [line["text"] for line in json_lines("benign-results.jsonl")]
    upstream.on("/get", lambda request: text(texts[request.json["n"]]))
    task = gateway.task(read(), budget=ROOMY)
    results = [
        result
        for start in range(0, len(texts), 100)
        for result in task.turn(
            *(call("get", n=n) for n in range(len(texts))[start : start + 100])
        )["results"]
    ]
    changed = [
        r["data"] for r, sent in zip(results, texts, strict=True) if r["data"] != sent or r["flags"]
    ]
    assert len(results) == 402
    assert changed == []
