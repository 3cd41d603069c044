"""The tester shows what each step of the gate would make of a call under the draft."""

import json

import pytest

from registry.models import PolicyTest, Rule
from tests.support.admin_forms import fields_in
from tests.support.browser import console, page_text
from tests.support.clients import call
from tests.support.orders import order_tools
from tests.support.policies import PAY, limit, rule, schema, write

TIP = write("tip", input_schema=schema(amount="number", points="integer"))


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({}, 'Rules hold The rule "big" requires approval. Route: any reviewer. Trust allow'),
        ({"trust": "untrusted"}, "Trust refuse This task is untrusted."),
        ({"call": '{"tool": "pay", "arguments": {}}'}, "Permission not reached"),
        ({"call": "pay"}, "Write one call"),
        (
            {"call": json.dumps(call("tip", amount=1))},
            "Tool allow Arguments allow Permission allow Rules allow Trust allow Risk allow "
            "Budget and rates refuse Correct these arguments, then call tip again: "
            "- points: must be given as a number, because the budget counts it.",
        ),
    ],
)
def test_the_tester_shows_each_step_under_the_draft(gateway, upstream, given, expected):
    gateway.publish(PAY, TIP, budget={"totals": [{"tool": "tip", "argument": "points", "max": 9}]})
    Rule.objects.create(name="big", when="args.amount > 200", effect="require_approval")
    form = {"task_type": "support", "trust": "trusted", "call": json.dumps(call("pay", amount=240))}
    assert expected in page_text(console(gateway.governor).post("/tester/", data=form | given))
    assert upstream.requests == []


ORDER = schema(left="number", code="string", customer=schema(vip="boolean"))
ARGUMENTS = schema(
    ["order", "amount"],
    order="integer",
    amount={"type": "number", "description": "<i>How much</i>"},
    reason={"enum": ["late", "broken"]},
    urgent="boolean",
    memo="string",
    cc={"type": "array", "items": {"type": "string"}},
    marks="array",
    note={},
    address="object",
    shop="string",
    **{"<b>a/b c</b>": "string"},
)
RULES = [
    rule("remainder", "args.amount > target.left", tools=["refund"]),
    rule("vip", "target.customer.vip", "require_approval", tools=["refund"]),
    rule("coded", 'target.code == "7" && target.tags[0] == "x"', tools=["refund"]),
    rule("late", 'now.getHours("Australia/Sydney") == 23 && args.amount == 23', tools=["refund"]),
]
FILLED = {
    "tool": "refund",
    "task_type": "support",
    "trust": "trusted",
    "argument-order": "1",
    "argument-amount": "20",
    "target-left": "100",
    "target-code": "8",
    "target-customer/vip": "false",
}
PASTED = {
    "task_type": "support",
    "trust": "trusted",
    "call": json.dumps(call("refund", order=1, amount=20)),
    "target": '{"left": 100, "code": "8", "customer": {"vip": false}}',
}


@pytest.fixture
def officer(gateway, upstream):
    tools = order_tools(
        {"output_schema": ORDER}, input_schema=ARGUMENTS, fixed_arguments={"shop": "ours"}
    )
    monthly = limit("monthly", 300, tools=["refund"], sum="args.amount")
    gateway.publish(PAY, *tools, rules=RULES, limits=[monthly, limit("other", 9, tools=["pay"])])
    yield console(gateway.governor)
    assert upstream.requests == []


def test_picking_a_tool_gives_its_inputs_and_judges_nothing_yet(officer):
    start = fields_in(officer.get("/tester/?zone=Asia/Tokyo"))
    page = officer.post("/tester/", data=start | {"tool": "refund", "user_role": "clerk"})
    fields = fields_in(page)
    assert {name for name in fields if name.startswith(("target", "total", "call"))} == {
        *("target-left", "target-code", "target-customer/vip", "target-tags", "total-monthly")
    }
    assert "argument-amount" in fields
    assert "argument-shop" not in fields
    assert (fields["user_role"], fields["zone"]) == (["clerk"], ["Asia/Tokyo"])
    assert "The draft would" not in page_text(page)
    assert "<b>a/b c</b>" in page_text(page)
    assert "<i>How much</i>" in page_text(page)
    assert "argument-to" in fields_in(officer.get("/tester/?tool=pay"))


def test_the_inputs_decide_the_verdict(officer):
    sydney = {"argument-amount": "23", "zone": "Australia/Sydney"}
    for given, expected in [
        ({}, "The draft would allow"),
        ({"target-left": "19.99"}, '"remainder" denies'),
        ({"target-customer/vip": "true"}, '"vip" requires approval'),
        ({"target-code": "7", "target-tags": '["x"]'}, '"coded" denies'),
        ({"total-monthly": "280"}, "The draft would allow"),
        ({"total-monthly": "280.01"}, "Limits refuse"),
        ({"total-monthly": "-1"}, "Give a decimal number"),
        ({"argument-amount": "lots"}, "Write a number"),
        ({"argument-amount": ""}, "Arguments refuse"),
        ({"argument-note": '{"a": '}, "This is not JSON"),
        (dict.fromkeys(["target-left", "target-code", "target-customer/vip"], ""), "No target"),
        (sydney | {"now": "2030-01-31T23:30"}, '"late" denies'),
        (sydney | {"now": "2030-01-31T23:30", "zone": "UTC"}, "The draft would allow"),
        (sydney | {"now": "2030-01-31T12:30:00Z"}, '"late" denies'),
        (sydney | {"now": "2030-10-06T02:30"}, "skip this time"),
        (sydney | {"now": "2030-04-07T02:30"}, "The draft would allow"),
    ]:
        assert expected in page_text(officer.post("/tester/", data=FILLED | given)), given


def test_a_target_that_is_read_whole_is_given_as_json(officer):
    Rule.objects.create(
        name="whole", when="target.exists(k, k == 'frozen')", tools=["refund"], effect="deny"
    )
    fields = fields_in(officer.get("/tester/?tool=refund"))
    assert [name for name in fields if name.startswith("target")] == ["target"]
    page = officer.post("/tester/", data=FILLED | {"target": PASTED["target"]})
    assert "The draft would allow" in page_text(page)


def test_a_kept_test_holds_each_value_with_its_type(officer):
    given = {
        "argument-amount": "20.50",
        "argument-reason": '"late"',
        "argument-urgent": "false",
        "argument-memo": "42",
        "argument-cc": "1\r\nb",
        "argument-marks": "1\r\nb",
        "argument-note": "soon",
        "argument-address": '{"town": "Bath"}',
        "argument-shop": "theirs",
        "target-tags": "[]",
        "total-monthly": "290",
        "now": "2030-01-31T09:00",
        "zone": "Australia/Sydney",
    }
    page = officer.post("/tester/", data=FILLED | given | {"keep": ""}, follow_redirects=True)
    assert "passes" in page_text(page)
    texts = {"reason": "late", "memo": "42", "note": "soon", "cc": ["1", "b"]}
    others = {"urgent": False, "marks": [1, "b"], "address": {"town": "Bath"}}
    assert PolicyTest.objects.get().in_effect().document() == {
        "name": "refund is refused by monthly",
        "task": {"type": "support"},
        "call": call("refund", order=1, amount=20.5, **texts, **others),
        "target": {"left": 100, "code": "8", "customer": {"vip": False}, "tags": []},
        "now": "2030-01-31T09:00:00+11:00",
        "totals": {"monthly": "290"},
        "expect": "refuse",
        "because": "monthly",
    }


JSON_TYPES = ["290", "1e999", "true", "null", '"text"', "[1]", '{"monthly": [null]}']
ODD_TEXTS = ['{"\\u0000": "\\ud800"}', "[" * 5000, "\0", "<b>\u202e"]
ODD_TIMES = ["0001-01-01T00:00", "9999-12-31T23:59-23:00", f"2030-01-31T09:00:00.{'1' * 30}+11:00"]


def server_errors(client, path, sound, names, texts=(*JSON_TYPES, *ODD_TEXTS)):
    return [
        (name, text[:40])
        for name in names
        for text in texts
        if client.post(path, data=sound | {name: text}, follow_redirects=True).is_error
    ]


def test_totals_that_are_not_by_limit_are_explained(officer):
    for text in ("290", "0", "true", "[]"):
        page = officer.post("/tester/", data=PASTED | {"totals": text})
        assert f"Expected keys and values, got {text}." in page_text(page)


def test_no_text_in_a_pasted_call_is_a_server_error(officer):
    sound = PASTED | {"zone": "Australia/Sydney", "keep": ""}
    calls = [f'{{"tool": {text}, "arguments": {{}}}}' for text in JSON_TYPES]
    calls += [f'{{"tool": "refund", "arguments": {text}}}' for text in JSON_TYPES]
    assert server_errors(officer, "/tester/", sound, ["target", "totals", "attributes"]) == []
    assert server_errors(officer, "/tester/", sound, ["call"], calls + ODD_TEXTS) == []
    assert server_errors(officer, "/tester/", sound, ["now"], ODD_TIMES + ODD_TEXTS) == []


def test_no_text_in_a_tools_inputs_is_a_server_error(officer):
    names = ["argument-note", "target-left", "total-monthly"]
    assert server_errors(officer, "/tester/", FILLED | {"keep": ""}, names) == []


def test_no_text_in_a_tests_form_is_a_server_error(officer):
    page = officer.post("/tester/", data=PASTED | {"keep": ""}, follow_redirects=True)
    path, sound = page.url.path, fields_in(page) | {"seen": "", "_continue": ""}
    assert officer.post(path, data=sound).status_code == 302
    names = ["arguments", "target", "totals", "attributes", "trusted_results"]
    assert server_errors(officer, path, sound, names) == []
    assert server_errors(officer, path, sound, ["now"], ODD_TIMES) == []
