"""The client library rounds no number that its user did not."""

import copy
import json
from decimal import Decimal

from callwarden_client import Callwarden

from tests.support.policies import read
from tests.support.upstream import Response

LONG = "12345678901234567890.10"


def test_a_number_goes_out_comes_back_and_goes_out_again_unchanged(gateway, upstream):
    upstream.on("/get", lambda request: Response(request.body))
    gateway.publish(read())
    with Callwarden(gateway.url, gateway.bot.key) as client:
        task = client.open_task("support")
        data = task.call("get", {"a": Decimal(LONG)})["data"]
        task.call("get", {"b": copy.deepcopy(data["a"])})
    assert str(data["a"]) == LONG
    assert json.loads(json.dumps(data)) == {"a": float(LONG)}
    assert [r.body.decode() for r in upstream.requests] == [f'{{"{k}": {LONG}}}' for k in "ab"]
