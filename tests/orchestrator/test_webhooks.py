"""A webhook tool sends a signed event to each of its URLs, and reports on each."""

import base64

from standardwebhooks.webhooks import Webhook

from registry.upstreams.credentials import set_credential
from tests.ports import free_port
from tests.support.clients import outcome
from tests.support.gateway import ACTOR
from tests.support.policies import policy, write
from tests.support.upstream import Response
from tests.support.waiting import eventually


def webhooks(gateway, urls, **tool):
    secret = "whsec_" + base64.b64encode(b"k" * 24).decode()
    set_credential("hooks", url=urls[0], value=secret, actor=ACTOR)
    hooks = {"kind": "webhook", "url": "", "urls": urls, "auth": {"signing": {"secret": "hooks"}}}
    gateway.apply(
        policy("", write(http=None, webhook={"event": "order.paid"}, **tool), upstream=hooks)
    )
    return gateway.bot.open(), Webhook(secret)


def test_a_webhook_is_signed_and_has_a_status_for_each_url(gateway, upstream):
    urls = [f"{upstream.url}/{path}" for path in ("fine?token=t", "gone", "slow")]
    task, receiver = webhooks(gateway, [*urls, f"http://127.0.0.1:{free_port()}/"], timeout_s=2)
    upstream.on("/gone", Response("no", 410))
    upstream.stall("/slow")
    result = task.call("put", order=7)
    deliveries = result["data"]["deliveries"]
    assert [each["status"] for each in deliveries] == ["delivered", "failed", "unknown", "failed"]
    assert deliveries[0]["url"] == f"{upstream.url}/fine"
    [request] = upstream.sent_to("/fine")
    event = receiver.verify(request.body, dict(request.headers))
    assert event["type"] == "order.paid"
    assert event["data"] == {"order": 7}
    assert request.headers["webhook-id"] == result["call"]


def test_a_webhook_goes_to_at_most_25_at_once(gateway, upstream):
    task, _ = webhooks(gateway, [f"{upstream.url}/hook?n={n}" for n in range(60)], timeout_s=30)
    gate = upstream.stall("/hook")
    turn = task.turn({"tool": "put"}, wait=0)
    eventually(lambda: len(upstream.requests) >= 25)
    gate.set()
    assert '"delivered": 60' in task.result(turn)["observation"]
    assert upstream.most_at_once() == 25


def test_a_webhook_that_nobody_took_is_a_failure(gateway, upstream):
    upstream.on("/hook", Response("no", 400))
    result = webhooks(gateway, [f"{upstream.url}/hook"])[0].call("put")
    assert outcome(result) == "TOOL_ERROR"
    assert result["effect"] == "none"
