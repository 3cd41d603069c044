"""The tester shows what each step of the gate would make of a call under the draft."""

import json

import pytest

from registry.models import Rule
from tests.support.browser import console, page_text
from tests.support.clients import call
from tests.support.policies import PAY, schema, write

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
