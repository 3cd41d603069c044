"""A policy that is well-formed and cannot do what its author meant is named before publishing."""

from pathlib import Path

import pytest
from django.conf import settings
from django.db import transaction
from django.test import override_settings
from hypothesis import assume, given
from hypothesis import settings as settings_for
from hypothesis import strategies as st

from governance.lint import mistakes
from registry.models import Person
from registry.policy.checks import policy_faults
from registry.policy.compiled import Policy
from registry.policy.faults import parse
from registry.policy.files import policy_file
from registry.policy.spec import PolicySpec
from tests.support import clauses
from tests.support.policies import NOWHERE, contract, policy, read, risky, rule, schema, write

ROOT = Path(__file__).parents[2]
SIGN_ON = settings.OIDC
ARGUMENTS = schema(
    ["amount", "reason", "from", "paid"],
    amount={"type": "number", "maximum": 500},
    reason={"$ref": "#/$defs/reason"},
    paid="boolean",
    hours={"anyOf": [{"type": "integer"}, {"type": "null"}]},
    **{"dry-run": {"type": "boolean", "default": False}},
    priority={"type": "string", "default": "low"},
    **{"from": "string"},
) | {"$defs": {"reason": {"enum": ["late", "damaged"]}}}
REFUND = risky("billing.refund", input_schema=ARGUMENTS, scope="billing")


@pytest.fixture(autouse=True)
def people(stack):
    """Leave two reviewers, of whom one is in finance and governs too."""
    with transaction.atomic(), override_settings(OIDC=None):
        Person.objects.update(is_active=False)
        Person.objects.bulk_create(
            [
                Person(username="m1", roles=["reviewer", "governance"], groups=["finance"]),
                Person(username="m2", roles=["reviewer"], groups=["managers"]),
                Person(username="m3", roles=["auditor"], groups=["legal"]),
                Person(username="m4", roles=["reviewer"], groups=["finance"], is_active=False),
            ]
        )
        yield
        transaction.set_rollback(True)


def found_in(document):
    spec = parse(PolicySpec, document)
    assert policy_faults(spec) == []
    return list(map(str, mistakes(Policy(0, spec))))


def shop(*tools, **more):
    return policy(NOWHERE, *(tools or [read(), REFUND]), **more)


def when(condition, *others, tools=("billing.refund",), **more):
    held = rule("r", condition, "require_approval", tools=list(tools))
    return shop(rules=[held, *others], **more)


def routed(**route):
    return shop(REFUND | {"route": "desk"}, routes=[{"name": "desk", **route}])


def granting(*scopes, role="*", **more):
    return shop(permissions=[{"role": role, "scopes": list(scopes)}], **more)


def total(argument):
    return {"totals": [{"tool": "billing.refund", "argument": argument, "max": 9}]}


BLOCK_GET = rule("block", "true", tools=["get"])
PREVIEWED = REFUND | {"preview": {"tool": "get"}}
MISTAKES = [
    (routed(group="Finance"), 'no active reviewer. Did you mean "finance"?'),
    (routed(group="legal"), "lack the reviewer role"),
    (routed(group="finance", quorum=2), '"finance" has one active reviewer. Its calls cannot be'),
    (routed(quorum=3), "needs three approvals"),
    (routed(escalate_after_s=60, escalate_to="manager"), 'Did you mean "managers"?'),
    (routed(quorum=2, grants={"max_calls": 9, "max_s": 60}), "several people never gets one"),
    (routed(expires_s=30), "[expiry]"),
    (shop(routes=[{"name": "desk"}]), "No tool, rule or limit names it"),
    (shop(write(route="desk"), routes=[{"name": "desk"}]), "runs without a person"),
    (shop() | {"governance": {"four_eyes": True}}, "held by one active person"),
    (granting("*:*", "write:biling"), 'matches no tool. Did you mean "write:billing"?'),
    (granting("read:*"), "Nobody may call 1 tool of it: billing.refund. Grant write:billing"),
    (shop() | {"agents": [*shop()["agents"], {"name": "idle"}]}, "[idle-agent]"),
    (shop() | {"tools": [], "agents": [], "task_types": [{"name": "t"}]}, "grants no scope"),
    (shop(always_untrusted=True), "every call to billing.refund is refused"),
    (shop(budget={"write": 0}), "allows 0 write calls"),
    (shop(budget={"cost": 5}), "none of its tools has a `cost`"),
    (shop(read(cost=6), budget={"cost": 5}), "costs more than its whole budget"),
    (shop(budget=total("reason")), "which is not a number"),
    (shop(agent={"writes_per_day": 0}), "`writes_per_day` is 0"),
    (shop(read(), write(**contract(depends_on=[{"tool": "get"}])), rules=[BLOCK_GET]), "denies"),
    (shop(read(), PREVIEWED, rules=[BLOCK_GET]), "preview cannot run"),
    (shop(read(input_schema=schema(["id"], id={})), PREVIEWED), "get needs id"),
    (shop(rules=[{"name": "new", "effect": "deny"}]), "denies every call to every tool"),
    (when("true", tools=["Billing.*"]), 'matches no tool. Did you mean "billing.*"?'),
    (when('now.getHours("Europe/Berln") > 17'), 'Did you mean "Europe/Berlin"?'),
    (when('task.trusted ? false : args.from.matches("(a")'), "not a regular expression"),
    (when('now - duration("2d") > now'), "not a duration"),
    (when('args.reason in ["late", "Damaged"]'), 'never be. Did you mean "damaged"?'),
    (when('args.amount == "100"'), "It is of type number"),
    (when('args.paid != "true"'), "It is of type boolean"),
    (when('"100" < args["amount"]'), '`> "100"` fails'),
    (when("args.from > 100"), "is of type string, so `> 100` fails"),
    (when("args.amount > 1000"), "can never be true"),
    (when("now.getHours() >= 22 && now.getHours() < 6"), "can never be true"),
    (when("now.getDayOfWeek() == 7"), "maximum 6"),
    (when('tool.operation == "read"'), "can never be true"),
    (when('user.id != "a" || user.id != "b"'), "always true"),
    (when('task.type == "Support"'), 'Did you mean "support"?'),
    (when('agent.name != "bots"'), 'Did you mean "bot"?'),
    (when('tool.name == "billing__refund"'), 'Did you mean "billing.refund"?'),
    (when('tool.operation == "delete"', tools=["*"]), "It is one of"),
    (when('user.role == "Lead"', agent={"roles": ["lead"]}), 'Did you mean "lead"?'),
    (when("args.amuont > 1"), '"amuont", so calls are denied. Did you mean "amount"? ['),
    (when("has(args.amuont) && args.amuont > 1"), '"amuont". Did you mean "amount"? ['),
    (when("args.amount > 1", tools=["*"]), 'get has no argument "amount", so it is denied. Put'),
    (when('args.from.lowerAscii() == "Secret"'), "whose capitals it can never have"),
    (when('args.from.upperAscii().startsWith("Ab")'), "whose small letters"),
    (when('args.from in ["test", "prod*"]'), "* is no wildcard"),
    (when('user.id.endsWith("*@example.com")'), "* is no wildcard"),
    (when("has(args.hours) && args.hours > 8"), 'may send null for "hours", and is then denied'),
    (when('has(args.priority) && args.priority == "low"'), 'the default "low", and escapes'),
    (when('has(args.priority) && args.priority != "high" && args.paid'), "and escapes"),
    (when('has(args.priority) && args.priority.matches("^l") && task.trusted'), "and escapes"),
    (when('"dry-run" in args && !args["dry-run"]'), '(!("dry-run" in args) || …)'),
    (when("args.paid", rule("no", "true", tools=["billing.*"])), 'is denied by "no"'),
    (when("args.amount > 200", rule("no", "args.amount > 99", tools=["b*"])), 'denied by "no"'),
]
SOUND = [
    routed(group="finance", escalate_after_s=60, escalate_to="managers"),
    routed(quorum=2),
    # As `connect` leaves an upstream that has only reads.
    shop(read(), permissions=[{"role": "*", "scopes": ["read:shop", "write:shop"]}]),
    shop(rules=[BLOCK_GET], budget=total("from") | {"per_tool": {"get": 0}}),
    shop(always_untrusted=True, on_untrusted="require_approval"),
    when("args.amount > 0.1 && args.amount < 0.2 // && false"),
    when('args.reason == "late" && !args.paid || args.from == null'),
    when('args.from.startsWith("a") && args.from.endsWith("z") && args.from != "az"'),
    when('now.getHours("Europe/Berlin") >= 22 || now.getHours("+01:00") < 6'),
    when('tool.name == "billing.refund" && args.amount > 5', tools=["*"]),
    when('args.from.lowerAscii() in ["*", "*.*", "É"] || args.from.matches("Ab*")'),
    when("has(args.hours) && args.hours != null && args.hours > 8"),
    when("has(args.hours) && args.hours == 8"),
    when('!has(args.priority) || args.priority == "low"'),
    when('has(args.priority) && args.priority == "high" && args.paid'),
    when("has(args.hours) && type(args.hours) == int && args.hours > 8"),
    when("has(args.priority)"),
    when('tool.risk == "critical" || user.role == "intern"', tools=["*"]),
    when("args.amount > 99", rule("no", "args.amount > 200", tools=["billing.refund"])),
]


def test_each_mistake_is_named_and_nothing_else():
    for document, said in MISTAKES:
        found = found_in(document)
        assert any(said in finding for finding in found), (said, found)
        assert len(found) == 1 + (said == "grants no scope"), found


def test_what_no_agent_can_reach_is_named():
    lead = {"role": "Lead", "scopes": ["write:*"]}
    needy = write(**contract(depends_on=[{"tool": "get"}]))
    agents = {"agents": [{"name": "bot", "task_types": ["support"], "roles": ["lead"]}]}
    document = shop(read(), needy, permissions=[lead, {"role": "*", "scopes": ["write:*"]}])
    grant, dependency, uncallable = found_in(document | agents)
    assert "some support tasks may not call. Grant them read:shop" in dependency
    assert 'none of its agents may act for. Did you mean "lead"?' in grant
    assert "Nobody may call 1 tool of it: get." in uncallable


def test_sound_policies_give_no_warning():
    for document in SOUND:
        assert found_in(document) == []
    for path in ("callwarden/demo/policy.yaml", "docs/examples/shop/policy.yaml"):
        with policy_file((ROOT / path).read_bytes()) as spec:
            assert found_in(spec.document()) == []


def test_people_whom_single_sign_on_will_bring_count():
    Person.objects.update(is_active=False)
    assert "No active person has the reviewer role" in found_in(shop())[0]
    with override_settings(OIDC=SIGN_ON):
        assert found_in(routed(group="finance")) == []
        assert "until more have signed in" in found_in(routed(group="finance", quorum=2))[0]


@settings_for(max_examples=200, derandomize=True, deadline=None)
@given(clauses.ANY_CLAUSE, st.booleans())
def test_nothing_that_the_builder_writes_gets_a_false_warning(clause, needs_all):
    assume(clauses.is_buildable(clause))
    # A star that is no wildcard is rightly named, and so is a fraction for a whole number.
    value = getattr(clause, "value", "")
    assume("*" not in value or clause.operator.endswith("side"))
    assume("." not in value or not {"page.size", "message.size"}.intersection(clause.names))
    when = clauses.built(clause, clauses.target("open", "==", "yes"), needs_all=needs_all)
    assert found_in(shop(read(), clauses.DOCUMENT, rules=[rule("r", when, tools=["p*"])])) == []
