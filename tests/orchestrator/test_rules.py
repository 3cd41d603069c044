"""Rules read what a task was opened with, and shadow rules are recorded."""

from tests.support.clients import call, outcome, outcomes
from tests.support.policies import read, rule, write


def test_a_rule_reads_the_tool_task_user_agent_and_time(gateway):
    when = """tool.name == "put" && tool.operation == "write" && tool.risk == "low"
        && task.type == "support" && task.trusted && task.attributes.tier == "free"
        && has(user.id) && user.role == "clerk" && agent.name == "bot"
        && now > timestamp("2020-01-01T00:00:00Z")"""
    gateway.publish(write(), rules=[rule("all", when)])
    for tier, expected in [("free", "POLICY_DENIED"), ("paid", "ok")]:
        task = gateway.bot.open(user={"id": "u", "role": "clerk"}, attributes={"tier": tier})
        result = task.call("put")
        assert outcome(result) == expected
        assert "evaluated" not in result["observation"]


def test_a_shadow_rule_only_records(gateway):
    rule = {"name": "big", "when": "args.n > 5", "effect": "deny", "shadow": True}
    task = gateway.task(read(), rules=[rule])
    assert outcomes(task.turn(call("get", n=1), call("get", n=9), call("get"))) == ["ok"] * 3
    events = gateway.auditor.events(task=task.id, kind="call.shadowed")
    assert [event["detail"]["would"] for event in events] == [{"big": "deny"}] * 2
