"""A secret argument reaches its tool and nobody else, however the model spells its name."""

import json

import pytest

from orchestrator.lifecycle.arguments import secret_values
from orchestrator.masking.arguments import REPEATED
from orchestrator.masking.secrets import MASK, Secrets
from plumbing import jsontext
from registry.versions import policy_in_force
from tests.support.browser import console
from tests.support.clients import call, outcome, problem
from tests.support.databases import stored_text
from tests.support.policies import contract, risky, schema, write
from tests.support.texts import SPELLINGS

SECRET = "abracadabra"
ARGUMENTS = schema(card_pin="string", options="object", n="integer")


def refund(extras=True, **more):
    shape = ARGUMENTS | {"additionalProperties": extras}
    return risky(**{"input_schema": shape, "secret_arguments": ["card_pin"], **more})


def test_a_secret_argument_reaches_the_tool_and_nobody_else(gateway, upstream):
    card = schema(card={"type": "string", "maxLength": 20}, note="string")
    task = gateway.task(risky(input_schema=card, secret_arguments=["card"]))
    secret = "sesame/open sesame"
    held = task.turn(call("refund", card=secret, note=f"see {secret}") | {"reason": secret}, wait=0)
    queue = gateway.reviewer.queue()
    assert queue[0]["arguments"] == {"card": "[secret]", "note": f"see {REPEATED}"}
    gateway.reviewer.approve(held)
    shown = [
        queue,
        task.look(held),
        task.call("refund", card=secret * 2),
        task.call("refund", crad=secret),
        task.call("refnud", card=secret),
        task.call("refnud", arguments=f'{{"card": "{secret}"}}'),
        task.turn(format="text", message=f'Action: refund(card="{secret}")'),
        task.turn({"tool": "refund", "arguments": f'{{"card": "{secret}"'}),
    ]
    assert upstream.requests[0].json["card"] == secret
    assert "sesame" not in str(shown) + stored_text()


@pytest.mark.parametrize(
    "tool", [refund(), refund(input_schema=ARGUMENTS, unknown_arguments="allow")]
)
def test_every_spelling_reaches_the_tool_and_nobody_else(gateway, upstream, tool):
    arguments = {name: f"{SECRET} {n}" for n, name in enumerate(SPELLINGS)}
    task = gateway.task(tool)
    held = task.turn(call("refund", **arguments) | {"reason": f"{SECRET} 0"}, wait=0)
    [waiting] = gateway.reviewer.queue()
    assert waiting["arguments"] == dict.fromkeys(SPELLINGS, "[secret]")
    with console(gateway.reviewer) as client:
        screen = client.get(f"/approvals/{waiting['call']}")
    assert "[secret]" in screen.text
    gateway.reviewer.approve(held)
    assert outcome(task.result(held)) == "ok"
    assert upstream.requests[0].json == arguments
    assert SECRET not in screen.text + stored_text()
    published = policy_in_force().tools["refund"]
    assert secret_values(published, arguments | {"n": 1}) == list(arguments.values())


def test_no_refusal_quotes_it(gateway):
    task = gateway.task(refund({"type": "integer"}, **contract(batch={"max_items": 2})))
    long = SECRET * 10
    as_text = json.dumps({"CardPin": long})
    results = [
        task.call("refund", CardPin=long),
        task.call("refund", CardPin={SECRET: 1}),
        task.call("refund", card_pin=long, n=long),
        task.call("refund", wrapped={"CardPin": long}),
        task.call("refund", n=as_text),
        task.call("refnud", CardPin=long),
        task.call("refnud", arguments=as_text),
        task.call("refund_batch", items=[{"CardPin": long}]),
        task.call("refund_batch", items=[{}], CardPin=long),
        task.call("callwarden_call_tool", name="refund", arguments={"CardPin": long}),
        task.call("callwarden_call_tool", name="refund", arguments=as_text, more=1),
    ]
    assert all(result["status"] == "error" for result in results)
    assert "CardPin: expected integer, got string (not shown)" in results[0]["observation"]
    assert SECRET not in str(results) + stored_text()


def test_a_batch_and_an_edit_keep_it(gateway, upstream):
    task = gateway.task(refund(**contract(batch={"max_items": 2})))
    batch = call("refund_batch", items=[{"CardPin": SECRET}]) | {"reason": SECRET}
    gateway.reviewer.reject(task.turn(batch, wait=0))
    held = task.hold(CardPin=SECRET, note=f"see {SECRET}")
    dropped = gateway.reviewer.decide(held, "approve", arguments={"CardPin": None})
    assert "repeats the secret" in problem(dropped, 422)
    gateway.reviewer.approve(held, arguments={"note": None, "CARD PIN": f"{SECRET}2"})
    result = task.result(held)
    assert upstream.requests[0].json == {"CardPin": SECRET, "CARD PIN": f"{SECRET}2"}
    assert SECRET not in str(result) + stored_text()


def test_the_reviewer_sees_all_that_is_not_masked(gateway):
    plain = {"cmd": "echo password=a1|second_command", "options": {"card_pin": "reboot"}}
    gateway.task(refund()).hold(**plain, password="typed in")
    assert gateway.reviewer.queue()[0]["arguments"] == plain | {"password": "[secret]"}


def test_a_default_secret_is_masked_in_any_case_and_where_it_is_not_declared(gateway, upstream):
    tools = [
        write("upper", input_schema=schema(CVC="string")),
        write("open", input_schema=schema() | {"additionalProperties": True}),
        write("lenient", input_schema=schema(n="integer"), unknown_arguments="allow"),
    ]
    task = gateway.task(*tools, upstream={"defaults": {"secret_arguments": ["cvc"]}})
    results = [task.call(tool["name"], CVC=SECRET) for tool in tools]
    assert [request.json for request in upstream.requests] == [{"CVC": SECRET}] * 3
    assert SECRET not in str(results) + stored_text()


def test_its_alias_is_masked_in_the_wrong_place(gateway):
    shape = schema(**{"card[cvc]": "string", "n": "string"})
    task = gateway.task(write(input_schema=shape, secret_arguments=["card[cvc]"]))
    refused = task.call("put", n={"card_cvc_": SECRET})
    assert outcome(refused) == "INVALID_ARGUMENTS"
    assert SECRET not in str(refused) + stored_text()
    wrapped = {"wrapped": {"card_cvc_": SECRET}}
    assert secret_values(policy_in_force().tools["put"], wrapped) == [SECRET]


def test_a_secret_number_is_masked_when_the_upstream_respells_it(gateway):
    task = gateway.task(write(input_schema=schema(pin="number"), secret_arguments=["pin"]))
    turn = '{"calls": [{"tool": "put", "arguments": {"pin": 73737373.10}}]}'
    answer = gateway.bot.post(f"/tasks/{task.id}/turns", raw=turn, wait=10)
    assert MASK in answer.text
    assert "73737373" not in answer.text + stored_text()


@pytest.mark.parametrize(
    ("sent", "echoed"),
    [
        ("7373.10", "7373.1"),
        ("7373.1", "7373.10"),
        ("7.373e3", "7373"),
        ("7.373e3", "7373.0"),
        ("7373", "7373.00"),
    ],
)
def test_a_secret_number_is_known_in_its_usual_spellings(sent, echoed):
    secrets = Secrets([jsontext.loads(sent)])
    assert secrets.mask({"pin": jsontext.loads(echoed), "n": 7374}) == {"pin": MASK, "n": 7374}
    assert "7373" not in secrets.mask_text(f"The pin {echoed} is wrong.")
