"""Tests travel with the policy, and one that fails stops the publish."""

import json

import pytest

from governance.lint import lint
from governance.policy_tests import why_it_fails
from registry.models import PolicyTest, Rule
from registry.policy.faults import InvalidPolicy
from registry.publishing import policy_actions
from registry.versions import policy_in_force
from tests.support.browser import console, page_text
from tests.support.clients import call, outcome
from tests.support.gateway import ACTOR
from tests.support.orders import VIP, WITHIN_REMAINDER, Orders, order_tools
from tests.support.policies import PAY, contract, limit, read, rule
from tests.support.policy_files import compiled

BIG = rule("big", "args.amount > 200", "require_approval", tools=["pay"])
OFFICE = rule("office", 'now.getHours("Australia/Sydney") > 17', tools=["pay"])
MAIL = PAY | {"grounded_arguments": ["to"]}


def case(expect, tool="pay", task=None, name="it", **more):
    arguments = more.pop("arguments", {"amount": 240, "to": "ann@example.com"})
    task = {"type": "support", **(task or {})}
    return {"name": name, "task": task, "call": call(tool, **arguments), "expect": expect, **more}


def refund(expect, **more):
    return case(expect, "refund", arguments={"order": 1, "amount": 60}, **more)


def failure(test):
    by_customer = limit("monthly", 300, tools=["refund"], sum="args.amount", per="target.customer")
    rules = [
        WITHIN_REMAINDER,
        VIP,
        *([OFFICE | {"tools": ["*"]}] if test["name"] == "timed" else []),
    ]
    policy = compiled(MAIL, *order_tools(), rules=rules, limits=[by_customer], tests=[test])
    return why_it_fails(policy, policy.spec.tests[0])


PLAIN, GOAL = {"left": 100, "tier": "plain"}, {"goal": "Pay ann@example.com"}


@pytest.mark.parametrize(
    "test",
    [
        refund("allow", target=PLAIN, totals={"monthly": 240}),
        refund("refuse", target=PLAIN, totals={"monthly": 241}, because="monthly"),
        refund("refuse", target=PLAIN | {"left": 59}, because="remainder"),
        refund("hold", target=PLAIN | {"tier": "vip"}, because="vip"),
        refund("refuse", name="timed", now="2030-01-31T19:00:00+11:00", because="office"),
        case("allow", task=GOAL | {"has_read_untrusted": True}),
        case("refuse", task=GOAL | {"trusted": False}, because="UNTRUSTED_CONTEXT"),
        case("allow", task={"has_read_untrusted": True, "trusted_results": ["ann@example.com"]}),
        case("allow", name="timed", now="2030-01-31T09:00:00+11:00"),
    ],
)
def test_a_test_can_state_all_that_a_verdict_depends_on(test):
    assert failure(test) == ""


@pytest.mark.parametrize(
    ("test", "why"),
    [
        (case("hold"), "The call should be held, but is allowed."),
        (refund("allow"), "No target is given here."),
        (refund("allow", target={"left": 100}), "Key not found"),
        (refund("refuse", because="remainder"), "but is refused for another cause"),
        (refund("refuse", target={"lfet": 1}, because="remainder"), "for another cause"),
        (case("allow", name="timed"), "so the time is Wednesday at 12:00 UTC"),
    ],
)
def test_a_failure_says_why(test, why):
    assert why in failure(test)


@pytest.mark.parametrize(
    ("amounts", "expect", "because"),
    [
        ([1, 2], "allow", ""),
        ([1, 201], "hold", "big"),
        ([201, 100], "refuse", "cap"),
        ([], "refuse", "INVALID_ARGUMENTS"),
    ],
)
def test_a_batch_gets_the_strictest_verdict_of_its_items(amounts, expect, because):
    items = {"items": [{"amount": amount} for amount in amounts]}
    test = case(expect, "pay_batch", arguments=items, because=because)
    cap = limit("cap", 300, sum="args.amount")
    policy = compiled(PAY | contract(batch={}), rules=[BIG], limits=[cap], tests=[test])
    assert why_it_fails(policy, policy.spec.tests[0]) == ""


def test_a_name_reads_the_same_however_its_spaces_were_typed():
    [test] = compiled(PAY, tests=[case("allow", name="Zoe\u0308's\u00a0refund\n")]).spec.tests
    assert test.name == "Zo\u00eb's refund"


def test_lint_doubts_a_refusal_that_proves_nothing(stack):
    tests = [
        case("refuse", "paay", name="misspelt"),
        case("refuse", arguments={}, name="invalid"),
        case("refuse", arguments={}, name="meant", because="INVALID_ARGUMENTS"),
        case("hold", name="wrong"),
    ]
    found = {(f.subject, f.check) for f in lint(compiled(PAY, tests=tests)) if "test" in f.check}
    assert found == {
        ("test misspelt", "idle-test"),
        ("test invalid", "idle-test"),
        ("test wrong", "test-fails"),
    }


def test_lint_says_when_a_tests_target_lacks_the_key_of_a_limit(stack):
    cap = limit("monthly", 300, tools=["refund"], per="target.custmer")
    test = refund("allow", target={"customer": "ann"})
    [found] = (
        f for f in lint(compiled(*order_tools(), limits=[cap], tests=[test])) if "test" in f.check
    )
    assert "a live call would be refused" in found.text
    assert 'there is no "custmer"' in found.text


@pytest.mark.parametrize(
    "more", [{"now": f"2030-01-31T09:00:00.{'0' * 30}Z"}, {"because": "x" * 201}]
)
def test_a_value_that_the_draft_could_not_store_is_refused(more):
    with pytest.raises(InvalidPolicy, match="at most"):
        compiled(PAY, tests=[case("allow", **more)])


def test_a_failing_test_stops_a_file_and_names_its_line(gateway):
    tests = [case("hold", name="big payments wait")]
    tests += [case("hold", name="it's held, if > $200")]
    version = gateway.publish(PAY, rules=[BIG], tests=tests).version
    assert policy_in_force().spec.document()["tests"] == tests
    with pytest.raises(InvalidPolicy, match='The test "big payments wait" fails'):
        gateway.apply({"rules": [BIG | {"when": "args.amount > 500"}]}, prune=False)
    text = json.dumps({"tests": [case("allow")]}, indent=1)
    said = gateway.stack.run("apply", "-", stdin=text).stderr
    assert "line 15" in said
    assert 'The rule "big" requires approval' in said
    assert policy_in_force().version == version


def test_a_failing_test_stops_the_console_and_a_proposal(gateway):
    version = gateway.publish(PAY, rules=[BIG], tests=[case("hold")]).version
    Rule.objects.filter(name="big").update(shadow=True)
    staff = console(gateway.governor)
    assert "1 of 1 test fails" in page_text(staff.get("/policy/"))
    assert "fails The call should be held" in page_text(staff.get("/admin/registry/policytest/"))
    with pytest.raises(InvalidPolicy, match="fails"):
        policy_actions.publish(actor=ACTOR)
    assert policy_in_force().version == version
    PolicyTest.objects.all().delete()
    assert 'The test "it" is removed.' in page_text(staff.get("/policy/"))


def test_the_tester_keeps_a_call_with_its_target(gateway):
    gateway.publish(*order_tools(), rules=[VIP])
    form = {"task_type": "support", "trust": "trusted", "target": '{"tier": "vip"}', "keep": ""}
    form["call"] = json.dumps(call("refund", order=1, amount=9.90))
    staff = console(gateway.governor)
    for name in ("refund is held by vip", "refund is held by vip 2"):
        shown = page_text(staff.post("/tester/", data=form, follow_redirects=True))
        assert "passes" in shown
        assert PolicyTest.objects.get(name=name).arguments == {"order": 1, "amount": 9.9}
    assert "with its offset" in page_text(staff.post("/tester/", data=form | {"now": "noon"}))
    Rule.objects.all().delete()
    with pytest.raises(InvalidPolicy, match="should be held by"):
        policy_actions.publish(actor=ACTOR)


def keep(staff, result):
    page = console(staff).post(f"/tester/calls/{result['call']}", follow_redirects=True)
    assert "passes" in page_text(page)
    return PolicyTest.objects.latest("pk").in_effect().document()


def test_a_recorded_call_is_kept_with_only_what_its_verdict_needs(gateway, upstream):
    Orders(upstream).by_id[1] |= {"left": 5, "address": "1 Mill Road"}
    gateway.publish(*order_tools(), rules=[WITHIN_REMAINDER])
    task = gateway.bot.open(user={"id": "ann", "role": "clerk"}, goal="Help Ann")
    kept = keep(gateway.governor, task.call("refund", order=1, amount=60))
    assert kept.pop("now")
    assert kept == {
        "name": "refund is refused by remainder",
        "task": {"type": "support", "user": {"role": "clerk"}, "agent": "bot"},
        "call": call("refund", order=1, amount=60),
        "target": {"left": 5},
        "expect": "refuse",
        "because": "remainder",
    }
    unmatched = task.call("get", id=1)["call"]
    assert console(gateway.governor).post(f"/tester/calls/{unmatched}").status_code == 403


def test_a_call_that_a_limit_refused_or_a_result_grounded_can_be_kept(gateway, upstream):
    upstream.on("/get", {"email": "ann@example.com", "phone": "555 0100"})
    tools = MAIL, read(), read("inbox", returns_untrusted=True)
    task = gateway.task(*tools, limits=[limit("kept-once", 1, tools=["pay"])])
    steps = [task.call("get"), task.call("inbox")]
    steps += [task.call("pay", amount=n, to="ann@example.com") for n in (1, 2)]
    assert list(map(outcome, steps)) == ["ok", "ok", "ok", "BUDGET_EXHAUSTED"]
    staff = gateway.person("governance", "auditor")
    assert keep(staff, steps[2])["task"]["trusted_results"] == ["ann@example.com"]
    assert keep(staff, steps[3])["because"] == "kept-once"
