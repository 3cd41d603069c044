import base64
import ipaddress
import socket
import time
from email import message_from_bytes

import pytest
from standardwebhooks.webhooks import Webhook

from plumbing.http import addresses, outbound
from plumbing.mcp.sessions import list_once
from plumbing.mcp.targets import Target
from registry.models import AccessToken
from registry.policy.binding_checks import upstream_faults
from registry.policy.faults import InvalidPolicy
from registry.policy.spec import UpstreamSpec
from registry.upstreams.credentials import set_credential
from tests.ports import free_port
from tests.support.clients import outcome
from tests.support.gateway import ACTOR
from tests.support.mcp_server import PIXEL
from tests.support.policies import policy, read, schema, write
from tests.support.upstream import Response
from tests.support.waiting import eventually

FROM_ENV = {"env": "CALLWARDEN_SECRET_FROM_ENV"}
TOKEN = "token-from-the-environment"


def posting(names, **http):
    arguments = schema(**{name: {} for name in names.split()})
    return write(http={"method": "POST", "path": "/put", **http}, input_schema=arguments)


def test_arguments_go_where_the_tool_says(gateway, upstream):
    parameters = {
        "tags": {"in": "query", "style": "comma"},
        "filter": {"in": "query", "style": "deep"},
        "trace": {"in": "header", "name": "X-Trace"},
        "session": {"in": "cookie"},
    }
    task = gateway.task(
        posting("tags filter trace session note ids", parameters=parameters, body="form")
    )
    task.call(
        "put", tags=["a", "b"], filter={"x": 1}, trace=7, session="a;b", note="é &", ids=[1, 2]
    )
    [request] = upstream.requests
    assert request.query == {"tags": ["a,b"], "filter[x]": ["1"]}
    assert (request.headers["X-Trace"], request.headers["Cookie"]) == ("7", "session=a%3Bb")
    assert request.body == b"note=%C3%A9+%26&ids=1&ids=2"
    assert outcome(task.call("put", trace="a\r\nX-Evil: 1")) == "INVALID_ARGUMENTS"


def test_a_multipart_body_carries_files(gateway, upstream):
    task = gateway.task(posting("photo note", body="multipart", files=["photo"]))
    task.call("put", photo=f"data:image/png;base64,{PIXEL}", note="hello")
    [request] = upstream.requests
    head = f"Content-Type: {request.headers['Content-Type']}\r\n\r\n".encode()
    photo, note = message_from_bytes(head + request.body).get_payload()
    assert photo.get_content_type() == "image/png"
    assert photo.get_payload(decode=True) == base64.b64decode(PIXEL)
    assert note.get_filename() is None
    assert note.get_payload() == "hello"


@pytest.mark.parametrize("header", ["Authorization", "host", "X-HTTP-Method-Override", "a b"])
def test_no_argument_can_be_mapped_to_a_header_that_matters(gateway, header):
    with pytest.raises(InvalidPolicy, match="header"):
        gateway.publish(posting("a", parameters={"a": {"in": "header", "name": header}}))


@pytest.mark.parametrize(
    ("auth", "header", "value"),
    [
        (
            {"basic": {"username": "me", "password": FROM_ENV}},
            "Authorization",
            f"Basic {base64.b64encode(f'me:{TOKEN}'.encode()).decode()}",
        ),
        ({"header": {"name": "X-Api-Key", "value": FROM_ENV}}, "X-Api-Key", TOKEN),
    ],
)
def test_credentials_are_sent_and_masked_if_they_come_back(gateway, upstream, auth, header, value):
    upstream.on("/get", lambda request: {"seen": request.headers[header]})
    result = gateway.task(read(), upstream={"auth": auth}).call("get")
    assert upstream.requests[0].headers[header] == value
    assert result["data"]["seen"].split()[-1] == "[secret]"


def test_an_oauth_token_is_shared_refreshed_and_dropped_when_refused(gateway, upstream):
    client = {
        "token_url": f"{upstream.url}/token",
        "client_id": "app",
        "client_secret": FROM_ENV,
        "scope": "a b",
    }
    upstream.on("/token", *({"access_token": f"t{n}", "expires_in": 3600} for n in (1, 2, 3)))
    upstream.on("/get", "a", "b", "c", Response("revoked", 401), "d")
    task = gateway.task(read(), upstream={"auth": {"oauth": client}})
    seen = [outcome(task.call("get")) for _ in range(2)]
    AccessToken.objects.update(refresh_at="2020-01-01T00:00Z")
    seen += [outcome(task.call("get")) for _ in range(2)]
    assert seen == ["ok"] * 4
    assert [r.headers["Authorization"][7:] for r in upstream.sent_to("/get")] == [
        "t1",
        "t1",
        "t2",
        "t2",
        "t3",
    ]
    asked = upstream.sent_to("/token")[0]
    assert asked.body == b"grant_type=client_credentials&scope=a+b"
    assert base64.b64decode(asked.headers["Authorization"][6:]).decode() == f"app:{TOKEN}"


@pytest.mark.parametrize(
    ("statuses", "code", "sent"),
    [([401, 200], "ok", 2), ([401], "UPSTREAM_AUTH", 2), ([403], "UPSTREAM_AUTH", 1)],
)
def test_a_write_that_got_a_401_is_sent_once_more_with_a_new_token(
    gateway, upstream, statuses, code, sent
):
    client = {"token_url": f"{upstream.url}/token", "client_id": "app", "client_secret": FROM_ENV}
    upstream.on("/token", *({"access_token": f"t{n}"} for n in range(3)))
    upstream.on("/put", *(Response("", status) for status in statuses))
    result = gateway.task(write(), upstream={"auth": {"oauth": client}}).call("put")
    tokens = [request.headers["Authorization"] for request in upstream.sent_to("/put")]
    assert outcome(result) == code
    assert tokens == ["Bearer t0", "Bearer t1"][:sent]
    events = gateway.auditor.events(kind="upstream.token_requested", q=upstream.url)
    assert len(events) == len(upstream.sent_to("/token"))


def test_a_write_is_not_sent_without_a_token(gateway, upstream):
    client = {"token_url": f"{upstream.url}/token", "client_id": "app", "client_secret": FROM_ENV}
    upstream.on("/token", Response({"error": "invalid_client"}, 400))
    result = gateway.task(write(), upstream={"auth": {"oauth": client}}).call("put")
    assert outcome(result) == "UPSTREAM_AUTH"
    assert result["effect"] == "none"
    assert upstream.sent_to("/put") == []


@pytest.mark.parametrize(
    ("content_type", "body"),
    [
        ("text/csv; charset=iso-8859-1", "déjà".encode("latin-1")),
        ("text/plain", "déjà".encode("cp1252")),
        ("text/plain", "déjà".encode("utf-16")),
        ("application/json; charset=nonsense", '"déjà"'.encode("utf-8-sig")),
    ],
)
def test_a_reply_is_read_in_its_own_encoding(gateway, upstream, content_type, body):
    upstream.on("/get", Response(body, headers={"Content-Type": content_type}))
    assert gateway.task(read()).call("get")["data"] == "déjà"


def test_an_image_comes_back_as_a_content_block(gateway, upstream):
    upstream.on("/get", Response(base64.b64decode(PIXEL), headers={"Content-Type": "image/png"}))
    message = {"content": [{"type": "tool_use", "id": "t", "name": "get", "input": {}}]}
    turn = gateway.task(read()).turn(format="anthropic", message=message)
    assert turn["results"][0]["content"] == [
        {"type": "image", "mimeType": "image/png", "data": PIXEL}
    ]
    assert turn["messages"][0]["content"][0]["content"][1]["source"]["data"] == PIXEL


# These tests judge addresses. None of them opens a connection to one.
@pytest.mark.parametrize(
    "host",
    [
        *(
            "169.254.169.254",
            "2852039166",
            "0xa9.0xfe.0xa9.0xfe",
            "[fe80::1]",
            "[::ffff:a9fe:a9fe]",
        ),
        *(
            "[64:ff9b::a9fe:a9fe]",
            "[fd00:ec2::254]",
            "100.100.100.200",
            "Metadata.Google.Internal.",
        ),
    ],
)
def test_a_metadata_address_cannot_be_saved(host):
    upstream = UpstreamSpec(name="u", url=f"http://{host}/")
    assert "link-local or cloud metadata" in str(list(upstream_faults(upstream)))


def test_a_name_that_resolves_to_one_is_refused(monkeypatch):
    answers = [(0, 0, 0, "", (address, 80)) for address in ("10.0.0.1", "169.254.0.9")]
    monkeypatch.setattr(socket, "getaddrinfo", lambda *args, **kwargs: answers)
    with pytest.raises(addresses.ForbiddenAddress):
        addresses.resolve("tools.example", 80)


def test_every_connection_goes_through_that_check(monkeypatch, upstream):
    monkeypatch.setattr(addresses, "FORBIDDEN_NETWORKS", [ipaddress.ip_network("127.0.0.0/8")])
    url = upstream.url.replace("127.0.0.1", "localhost")
    with pytest.raises(addresses.ForbiddenAddress):
        outbound.exchange(
            outbound.Request("GET", url, {}),
            outbound.Progress(),
            deadline=time.monotonic() + 5,
            max_bytes=9,
            reuse=False,
        )
    with pytest.raises(ValueError, match="link-local"):
        list_once(Target(url), timeout_s=10)
    assert upstream.requests == []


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
