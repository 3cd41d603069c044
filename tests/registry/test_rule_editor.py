"""The rule editor builds a condition from its fields, and warns of one that may not work."""

import pytest

from tests.support.browser import console, page_text
from tests.support.policies import PAY


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"argument": "pay: to", "value": 'a"b'}, '"to" in args && args["to"] == "a\\"b"'),
        ({"argument": "pay: amount", "value": "lots"}, "amount is not text"),
        (
            {"argument": "pay: to", "comparison": "{} > {}", "value": "200"},
            'double(args["to"]) > 200.0',
        ),
        ({"value": "200"}, "Choose the argument"),
        ({"when": "args.to == 'x'"}, 'pay may omit "to"'),
        ({"when": "args.amuont > 1"}, 'pay has no argument "amuont"'),
        ({"when": "args.amount >"}, "Line 1, column 14"),
    ],
)
def test_the_rule_editor_builds_warns_and_places_errors(gateway, given, expected):
    gateway.publish(PAY)
    form = {"name": "r", "tools": "*", "when": "true", "effect": "deny", "comparison": "{} == {}"}
    page = console(gateway.governor)
    saved = page.post("/admin/registry/rule/add/", data=form | given, follow_redirects=True)
    assert expected in page_text(saved)
