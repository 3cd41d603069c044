"""A webhook tool sends a signed event to each of its URLs, and reports on each."""

import base64

import pytest
from standardwebhooks.webhooks import Webhook

from governance import kill_switch
from plumbing.http.webhook_signing import signed_headers
from registry.upstreams.credentials import set_credential
from tests.ports import free_port
from tests.support.clients import outcome
from tests.support.gateway import ACTOR
from tests.support.policies import contract, policy, write
from tests.support.upstream import HANG_UP, Response, Upstream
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


@pytest.mark.parametrize(
    ("secret", "readings"),
    [
        ("whsec_c2VjcmV0LWtleQ==", ["c2VjcmV0LWtleQ=="]),
        ("c2VjcmV0LWtleQ==", [b"c2VjcmV0LWtleQ==", "c2VjcmV0LWtleQ=="]),
        ("c2VjcmV0LWtleQ", [b"c2VjcmV0LWtleQ", b"secret-key"]),
        ("plain", [b"plain"]),
        ("!!!", [b"!!!"]),
    ],
)
def test_a_secret_signs_for_each_way_that_a_receiver_may_read_it(secret, readings):
    headers = signed_headers(secret, "id", "[1]")
    assert len(headers["webhook-signature"].split()) == len(readings)
    assert all(Webhook(reading).verify("[1]", headers) == [1] for reading in readings)


@pytest.mark.parametrize(
    ("idempotent", "expected"),
    [
        (False, "delivered:1 delivered:2 failed:1 failed:1 failed:1 unknown:1 unknown:1 unknown:1"),
        (
            True,
            "delivered:1 delivered:2 failed:1 failed:1 delivered:2 delivered:2 unknown:2 unknown:6",
        ),
    ],
)
def test_which_receivers_are_tried_again(gateway, upstream, idempotent, expected):
    answers = [
        ["ok"],
        [Response("", 429, {"Retry-After": "1"}), "ok"],
        [Response("", 429, {"Retry-After": "600"})],
        [Response("", 410)],
        [Response("", 403, {"Retry-After": "0"}), "ok"],
        [HANG_UP, "ok"],
        [Response("", 500), Response("", 400)],
        [Response("", 503)],
    ]
    for n, these in enumerate(answers):
        upstream.on(f"/{n}", *these)
    urls = [f"{upstream.url}/{n}" for n in range(len(answers))]
    quick = contract(backoff={"initial_ms": 5})
    task, receiver = webhooks(gateway, urls, idempotent=idempotent, **quick)
    result = task.call("put")
    deliveries = result["data"]["deliveries"]
    assert " ".join(f"{each['status']}:{each['attempts']}" for each in deliveries) == expected
    assert len(upstream.requests) == sum(each["attempts"] for each in deliveries)
    assert {request.headers["webhook-id"] for request in upstream.requests} == {result["call"]}
    assert len({str(receiver.verify(r.body, dict(r.headers))) for r in upstream.requests}) == 1
    retried = gateway.auditor.events(call=result["call"], kind="call.retried")
    assert sum(len(e["detail"]["reasons"]) for e in retried) == len(upstream.requests) - len(urls)
    first, second = upstream.sent_to("/1")
    assert second.started - first.started >= 1


def test_a_receiver_that_was_not_reached_is_tried_again_while_another_is_slow(gateway, upstream):
    port, slow = free_port(), upstream.stall("/slow")
    upstream.on("/clock", Response("", 429), "ok")
    urls = [f"http://127.0.0.1:{port}/late", f"{upstream.url}/slow", f"{upstream.url}/clock"]
    task, _ = webhooks(gateway, urls)
    turn = task.turn({"tool": "put"}, wait=0)
    eventually(lambda: len(upstream.sent_to("/clock")) == 2)
    with Upstream(port) as late:
        eventually(lambda: late.requests)
        slow.set()
        data = task.result(turn)["data"]
    assert data["summary"]["delivered"] == 3
    assert data["deliveries"][0]["attempts"] > 1
    assert len(late.requests) == 1


def test_slow_receivers_do_not_keep_the_last_from_being_tried(gateway, upstream):
    upstream.stall("/slow")
    urls = [*(f"{upstream.url}/slow?n={n}" for n in range(50)), f"{upstream.url}/last"]
    result = webhooks(gateway, urls, timeout_s=4)[0].call("put")
    assert '"delivered": 1,' in result["observation"]
    assert len(upstream.requests) == 51


def test_a_halt_stops_the_retries(gateway, upstream):
    task, _ = webhooks(gateway, [f"{upstream.url}/hook"])
    gate = upstream.stall("/hook", Response("", 429))
    turn = task.turn({"tool": "put"}, wait=0)
    eventually(lambda: upstream.requests)
    kill_switch.halt("everything", actor=ACTOR)
    gate.set()
    assert task.result(turn)["effect"] == "none"
    assert len(upstream.requests) == 1
