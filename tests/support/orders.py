"""This shop keeps orders and refunds them, for tests of rules and limits that read the target."""

import threading

from tests.support.clients import outcome
from tests.support.policies import read, rule, schema, write
from tests.support.upstream import Response
from tests.support.waiting import eventually

PREVIEW = {"tool": "get", "arguments": {"id": "order"}}
WITHIN_REMAINDER = rule("remainder", "args.amount > target.left", tools=["refund"])
VIP = rule("vip", 'target.tier == "vip"', "require_approval", tools=["refund"])


def order_tools(reader=None, **more):
    arguments = schema(["order", "amount"], order="integer", amount="number", note={})
    refund = write("refund", **{"input_schema": arguments, "preview": PREVIEW, **more})
    return [read(**{"input_schema": schema(id="integer"), **(reader or {})}), refund]


class Orders:
    """Each order has 100 left to refund, unless a test changes it. The shop checks nothing."""

    def __init__(self, upstream, count=10):
        self.upstream, self._lock = upstream, threading.Lock()
        self.by_id = {
            n: {"left": 100, "tier": "plain", "customer": f"customer-{n % 2}"}
            for n in range(1, count + 1)
        }
        upstream.on("/get", lambda r: self.by_id.get(r.json["id"]) or Response("no order", 404))
        upstream.on("/refund", self.refund)

    def refund(self, request):
        with self._lock:
            for item in request.json.get("items", [request.json]):
                self.by_id[item["order"]]["left"] -= item["amount"]
        return "refunded"

    @property
    def paths(self):
        return [request.path for request in self.upstream.requests]


def held(task, turn):
    """Wait until a turn's first call, whose target must be read first, has been held."""
    eventually(lambda: outcome(task.result(turn, wait=0)) != "queued")
    assert outcome(task.result(turn, wait=0)) == "held"
    return turn
