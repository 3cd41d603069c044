"""The history shows how versions differ, and only an admin rolls an address back."""

import re

from registry.versions import policy_in_force
from tests.support.browser import console
from tests.support.policies import PAY_OUT, schema


def test_only_an_admin_rolls_back_to_another_address(gateway):
    old = gateway.publish(PAY_OUT, upstream={"url": f"{gateway.upstream.url}/old"}).version
    gateway.publish(PAY_OUT | {"input_schema": schema(amount="integer")})
    path = f"/versions/{old}/roll-back"
    assert "Only an admin" in console(gateway.governor).post(path, follow_redirects=True).text
    history = console(gateway.governor).get("/versions/", params={"of": "tools/pay-out"}).text
    assert re.search(r"<ins>\+ +type: integer", history)
    console(gateway.person("admin")).post(path)
    assert policy_in_force().upstreams["shop"].url.endswith("/old")
