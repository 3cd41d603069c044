"""Replay shows what another policy would have made of recorded calls, and runs none of them."""

import json

from django.utils import timezone
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from governance.replay import compare
from governance.replay.report import Report
from registry.policy.compiled import Policy
from registry.policy.faults import parse
from registry.policy.spec import PolicySpec
from registry.versions import policy_in_force
from tests.support.clients import call, outcome
from tests.support.orders import WITHIN_REMAINDER, Orders, order_tools
from tests.support.policies import contract, limit, policy, read, schema, write

calls = st.lists(
    st.tuples(st.sampled_from(["ticket", "customer", "mail", "pay", "nope"]), st.integers(0, 9)),
    min_size=5,
    max_size=9,
)


@st.composite
def policies(draw):
    tools = [
        read("ticket", returns_untrusted=draw(st.booleans())),
        read("customer", reads_private=draw(st.booleans()), scope="crm"),
        write("mail", sends_external=draw(st.booleans())),
        write(
            "pay",
            risk=draw(st.sampled_from(["low", "medium", "high"])),
            grounded_arguments=draw(st.sampled_from([[], ["n"]])),
            input_schema=schema(n={"maximum": draw(st.integers(6, 9))}, place={}),
        ),
    ]
    rules = [
        {"name": "no", "when": f"args.n == {draw(st.integers(0, 9))}", "effect": "deny"},
        {
            "name": "big",
            "tools": ["pay"],
            "when": f"args.n > {draw(st.integers(0, 9))}",
            "effect": "require_approval",
        },
    ]
    scopes = draw(st.sampled_from([["*:*"], ["*:shop"]]))
    return tools, {
        "rules": rules,
        "limits": [limit("cap", draw(st.integers(3, 15)), tools=["pay", "mail"], sum="args.n")],
        "permissions": [{"role": "*", "scopes": scopes}],
        "on_untrusted": draw(st.sampled_from(["deny", "require_approval"])),
        "budget": {
            "write": draw(st.integers(1, 6)),
            "max_refusals": draw(st.integers(2, 9)),
            "totals": [{"tool": "pay", "argument": "n", "max": draw(st.integers(5, 20))}],
        },
    }


def live_verdicts(task, sequence):
    verdicts = []
    for place, (name, n) in enumerate(sequence):
        turn = task.turn(call(name, n=n, place=place), wait=0)
        state = outcome(turn["results"][0])
        verdicts.append("hold" if state == "held" else "refuse" if state.isupper() else "allow")
        task.look(turn, wait=0 if state == "held" else 30)
    return verdicts


@settings(max_examples=15, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(old=policies(), new=policies(), sequence=calls)
def test_replay_agrees_with_the_live_gate(gateway, old, new, sequence):
    gateway.publish()
    since = timezone.now()
    recorded = live_verdicts(gateway.task(*old[0], **old[1]), sequence)
    draft = Policy(0, parse(PolicySpec, policy(gateway.upstream.url, *new[0], **new[1])))
    replayed = list(compare(policy_in_force(), draft, since, timezone.now()))
    assert [each.before.verdict for each in replayed] == recorded
    gateway.publish()
    really = live_verdicts(gateway.task(*new[0], **new[1]), sequence)
    assert [each.after.verdict for each in replayed] == really


def test_the_command_reports_changes_and_executes_nothing(gateway, upstream):
    upstream.on("/find", {"id": 1})
    needs = contract(depends_on=[{"tool": "find", "required_fields": ["id"]}])
    login = read("login", input_schema=schema(pin="integer"), secret_arguments=["pin"])
    task = gateway.task(read("find"), write("settle"), login)
    task.call("find")
    task.call("login", pin=1)
    task.call("settle", id=1)
    invented = task.call("settle", id=2)["call"]
    sent, version = len(upstream.requests), policy_in_force().version

    def replay(document):
        text = gateway.stack.cli(
            "replay", "-", "--since", "1h", "--json", stdin=json.dumps(document)
        )
        return json.loads(text)

    same = replay(policy_in_force().spec.document())
    assert same["changes"] == []
    assert same["calls"] >= 4
    assert same["masked"] >= 1
    assert replay({"tools": [write("settle", **needs)]})["changes"] == [
        {"call": invented, "tool": "settle", "before": "allow", "after": "refuse"}
    ]
    assert len(upstream.requests) == sent
    assert policy_in_force().version == version


def test_a_smaller_batch_and_a_denied_dependency_are_noticed(gateway, upstream):
    upstream.on("/find", {"id": 1})
    settle = write("settle", **contract(depends_on=[{"tool": "find"}]))
    since = timezone.now()
    task = gateway.task(read("find"), settle, read(**contract(batch={})))
    for name, arguments in [("find", {}), ("settle", {}), ("get_batch", {"items": [{"n": 1}, {}]})]:
        assert outcome(task.call(name, **arguments)) == "ok"
    rule = {"name": "no", "tools": ["find"], "effect": "deny"}
    tools = read("find"), settle, read(**contract(batch={"max_items": 1}))
    draft = Policy(0, parse(PolicySpec, policy(upstream.url, *tools, rules=[rule])))
    replayed = compare(policy_in_force(), draft, since, timezone.now())
    codes = ["POLICY_DENIED", "DEPENDENCY_UNMET", "INVALID_ARGUMENTS", "INVALID_ARGUMENTS"]
    assert [each.after.refusal.code for each in replayed if each.differ] == codes


def replayed(gateway, since, *tools, **more):
    draft = Policy(0, parse(PolicySpec, policy(gateway.upstream.url, *tools, **more)))
    return list(compare(policy_in_force(), draft, since, timezone.now()))


def test_a_limit_is_replayed_across_tasks_in_the_order_of_time(gateway):
    gateway.publish(write(), limits=[limit("replayed", 100, sum="args.n")])
    first, second = gateway.bot.open(), gateway.bot.open()
    first.call("put", n=50)
    since = timezone.now()
    for task, n in [(second, 20), (first, 21), (second, 5)]:
        assert outcome(task.call("put", n=n)) == "ok"

    def verdicts(**terms):
        found = replayed(gateway, since, write(), limits=[limit(**{"sum": "args.n"} | terms)])
        assert [each.before.verdict for each in found] == ["allow"] * 3
        return [each.after.verdict for each in found]

    assert verdicts(name="replayed", most=80) == ["allow", "refuse", "allow"]
    assert verdicts(name="new", most=41) == ["allow", "allow", "refuse"]
    assert verdicts(name="new", most=2, sum="", effect="require_approval")[2] == "hold"


def test_replay_uses_the_recorded_target_and_says_where_it_has_none(gateway, upstream):
    Orders(upstream)
    since = timezone.now()
    task = gateway.task(*order_tools())
    task.call("refund", order=1, amount=70)
    gateway.publish(*order_tools(), rules=[WITHIN_REMAINDER | {"shadow": True}])
    task.call("refund", order=1, amount=31)
    task.call("refund", order=2, amount=31)
    sent, report = len(upstream.requests), Report(timezone.now())
    for each in replayed(gateway, since, *order_tools(), rules=[WITHIN_REMAINDER]):
        report.add(each)
    summary = report.summary()
    assert (summary["changed"], summary["without_target"]) == (1, {"refund": 1})
    assert summary["groups"][0]["examples"] == ['{"order": 1, "amount": 31}']
    assert len(upstream.requests) == sent
