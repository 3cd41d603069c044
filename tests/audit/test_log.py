"""The log records each call's whole story, and only auditors can read it."""

import hashlib

import pytest
from django.db import DatabaseError, connection

from audit.models import Event, Payload
from tests.support.clients import call, ok, problem
from tests.support.policies import read, risky, schema, write


def test_the_log_tells_a_calls_whole_story(gateway):
    version = gateway.publish(risky()).version
    task = gateway.bot.open(user={"id": "u-17", "role": "clerk"})
    turn = task.hold(amount=240)
    gateway.reviewer.approve(turn, comment="Fine.")
    task.look(turn)
    events = gateway.auditor.events(call=turn["results"][0]["call"])
    assert [(event["kind"], event["actor"]) for event in events] == [
        ("call.held", "agent:bot"),
        ("call.voted", f"person:{gateway.reviewer.name}"),
        ("call.approved", f"person:{gateway.reviewer.name}"),
        ("call.started", "system"),
        ("call.succeeded", "system"),
    ]
    common = {
        "agent": "bot",
        "user": "u-17",
        "tool": "refund",
        "task": task.id,
        "policy_version": version,
        "trace_id": task.opened["trace_id"],
    }
    assert all(event.items() >= common.items() for event in events)
    held, voted, _, _, done = (event["detail"] for event in events)
    assert (held["arguments"], held["decision"]) == ({"amount": 240}, "hold")
    assert held["reasons"] == ["The tool's risk is high."]
    assert held["budget"]["write"]["used"] == 1
    assert voted["comment"] == "Fine."
    assert done["result"] == '{"echo": {"amount": 240}}'
    assert done["timings"].keys() == {"wait_ms", "run_ms", "overhead_ms"}


def test_a_writes_arguments_are_complete_and_a_reads_are_capped(gateway):
    task, long = gateway.task(read(), write()), "x" * 50_000
    logged = {
        tool: gateway.auditor.events(call=task.call(tool, text=long)["call"])[0]["detail"][
            "arguments"
        ]
        for tool in ("get", "put")
    }
    assert logged["put"] == {"text": long}
    assert len(logged["get"]) == 4000


def test_a_payload_is_capped_and_says_what_was_cut(gateway):
    task = gateway.task(write(input_schema=schema()))
    arguments = {f"{n}{'x' * 900}": "y" for n in range(40)}
    opened = gateway.bot.open(goal="g" * 1900, attributes={"notes": "n" * 15_000})
    [event] = gateway.auditor.events(task=opened.id)
    assert event["detail"]["cut"] == ["attributes"]
    assert len(event["detail"]["attributes"]) == 1000
    assert event["detail"]["goal"] == "g" * 1900
    [refused] = gateway.auditor.events(call=task.call("put", **arguments)["call"])
    assert refused["detail"]["arguments"] == arguments


def test_search_finds_text_and_takes_wildcards_literally(gateway):
    task = gateway.task(read())
    found = task.call("get", street="Łódź 100%")["call"]
    task.call("get", street="Łódź 1000")
    assert {e["call"] for e in gateway.auditor.events(task=task.id, q="łÓDŹ 100%")} == {found}


def test_pages_link_to_the_next_until_the_end(gateway):
    task = gateway.task()
    task.turn(*[call("nope")] * 120)
    first = ok(gateway.auditor.get("/audit/events", task=task.id))
    headers = {"Authorization": f"Bearer {gateway.auditor.key}"}
    second = ok(gateway.stack.http.get(first["next"], headers=headers))
    assert len({event["id"] for event in first["results"] + second["results"]}) == 122
    assert second["next"] is None


def test_a_publish_is_an_event(gateway):
    gateway.publish(read())
    version = gateway.publish(read(), write()).version
    event = gateway.auditor.events(kind="policy.published")[-1]
    assert event["policy_version"] == version
    assert event["detail"]["changes"] == ["add tool put"]


def test_only_auditors_read_the_log(gateway):
    gateway.publish()
    for outsider in [gateway.bot, gateway.person("admin", "governance", "reviewer")]:
        assert problem(outsider.get("/audit/events"), 403)


@pytest.mark.parametrize(
    "statement", ["UPDATE {0} SET {1} = {1}", "DELETE FROM {0}", "TRUNCATE {0}"]
)
@pytest.mark.parametrize(
    ("table", "column"),
    [
        ("audit_event", "kind"),
        ("audit_event_write_default", "kind"),
        ("audit_payload", "body"),
        ("registry_policyversion", "note"),
    ],
)
def test_the_database_refuses_to_change_the_record(stack, statement, table, column):
    with pytest.raises(DatabaseError, match="append-only"), connection.cursor() as cursor:
        cursor.execute(statement.format(table, column))


def test_an_event_holds_a_salted_digest_of_its_payload(gateway):
    event = Event.objects.get(task=gateway.task().id)
    payload = Payload.objects.get(event_id=event.id)
    salted = bytes(payload.salt) + payload.body.encode()
    assert bytes(event.digest) == hashlib.sha256(salted).digest()
