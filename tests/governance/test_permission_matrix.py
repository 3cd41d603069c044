"""The permission matrix says which role may call which tool."""

from tests.support.browser import console, page_text
from tests.support.policies import read, risky


def test_the_matrix_says_who_may_call_what(gateway):
    grants = [{"role": "*", "scopes": ["read:*"]}, {"role": "lead", "scopes": ["write:*"]}]
    gateway.publish(read(), risky(), permissions=grants)
    assert (
        "support any role support lead get read:shop yes yes refund write:shop no held"
        in page_text(console(gateway.governor).get("/matrix/"))
    )
