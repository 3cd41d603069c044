"""Lint and imports find the slips in limits, targets and grounding, and suggest what to ground."""

import pytest

from governance.lint import lint
from registry.policy.destinations import destinations
from registry.policy.diff import changes
from registry.publishing.summary import summarise
from tests.support.orders import VIP, order_tools
from tests.support.policies import PAY, limit, read, rule, schema, write
from tests.support.policy_files import compiled

CHECKS = ("idle-limit", "limit-argument", "limit-key", "target", "grounding", "groundable")
MAIL = write("mail", risk="medium", input_schema=schema(to={}, bcc={}, body={}))
INBOX = read("inbox", returns_untrusted=True)
DESCRIBED = {"output_schema": schema(left="number", tier="string")}


def findings(*tools, **more):
    checks = (*CHECKS, "always-refused")
    return [str(found) for found in lint(compiled(*tools, **more)) if found.check in checks]


@pytest.mark.parametrize(
    ("tools", "more", "said"),
    [
        ([PAY], {"limits": [limit("l", 1, tools=["pai*"])]}, 'pattern "pai*" matches no tool'),
        ([PAY], {"limits": [limit("l", 1, sum="args.amuont")]}, 'pay has no argument "amuont"'),
        ([PAY], {"limits": [limit("l", 1, sum="args.to")]}, 'pay may omit "to"'),
        ([PAY], {"limits": [limit("l", 1, per="args.amount")]}, "can spell in several ways"),
        (order_tools(), {"rules": [VIP | {"tools": ["*"]}]}, "get has no preview"),
        (order_tools(DESCRIBED), {"rules": [VIP | {"when": 'target["teir"] == 1'}]}, '"teir"'),
        ([MAIL | {"grounded_arguments": ["to"]}], {}, "can still set bcc"),
        ([MAIL | {"grounded_arguments": ["to"], "risk": "low"}], {}, "Its risk is low"),
        ([write(risk="medium", fixed_arguments={"a": 1}, grounded_arguments=["a"])], {}, "declare"),
        ([MAIL, INBOX], {}, "set `grounded_arguments: [to, bcc]`"),
    ],
)
def test_each_slip_is_named_once(stack, tools, more, said):
    [found] = findings(*tools, **more)
    assert said in found


def test_a_sound_policy_draws_none(stack):
    only_refunds = rule("r", 'tool.name == "refund" && "tier" in target && target.left < 1')
    tools = *order_tools(DESCRIBED), MAIL | {"grounded_arguments": ["to", "bcc"]}, INBOX
    cap = limit("l", 1, tools=["refund"], sum="args.amount", per="target.tier")
    assert findings(*tools, rules=[only_refunds], limits=[cap], always_untrusted=True) == []


def test_destinations_are_guessed_from_names_and_formats():
    wanted = ["to", "ccRecipients", "account_id", "email_addresses", "webhookUrl", "owner"]
    arguments = dict.fromkeys([*wanted, "subject", "email_body", "date_to", "amount"], "string")
    arguments |= {"owner": {"format": "email"}, "send_email": "boolean"}
    tools = compiled(
        write(input_schema=schema(**arguments)), read(input_schema=schema(url={}))
    ).tools
    assert (destinations(tools["put"].spec), destinations(tools["get"].spec)) == (wanted, [])


def test_publishing_says_what_grounding_loosens_and_which_copy_escapes_a_limit(stack):
    cap = {"limits": [limit("cap", 1, tools=["mail"])]}
    before = compiled(MAIL, **cap)
    after = compiled(MAIL | {"grounded_arguments": ["to"]}, MAIL | {"name": "post"}, **cap)
    told = summarise(before, after, changes(before.spec.document(), after.spec.document()))
    said = [f"{sentence.effect}: {sentence.text}" for sentence in told]
    assert any(s.startswith("Loosens: An untrusted task may now call mail, if every") for s in said)
    assert any(s.startswith('May loosen: The limit "cap" does not cover post') for s in said)
