"""An upstream gets its credential or its OAuth token, and nobody else sees either."""

import base64

import pytest

from registry.models import AccessToken, Credential
from registry.upstreams.credentials import set_credential
from tests.support.clients import outcome
from tests.support.gateway import ACTOR
from tests.support.policies import read, write
from tests.support.upstream import Response, text

FROM_ENV = {"env": "CALLWARDEN_SECRET_FROM_ENV"}
TOKEN = "token-from-the-environment"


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


def test_reads_get_the_weaker_credential_and_neither_is_ever_shown(gateway, upstream):
    set_credential("shop", url=upstream.url, value="the-stored-token", actor=ACTOR)
    auth = {
        "auth": {"bearer": {"secret": "shop"}},
        "read_auth": {"bearer": {"env": "CALLWARDEN_SECRET_FROM_ENV"}},
    }
    task = gateway.task(read(), write(), upstream=auth)
    upstream.on("/get", lambda request: {"you_sent": request.headers["Authorization"]})
    upstream.on("/put", lambda request: text(f"Bad: {request.headers['Authorization']}", 400))
    shown = str([task.call("get"), task.call("put"), gateway.auditor.events(task=task.id)])
    sent = [request.headers["Authorization"] for request in upstream.requests]
    assert sent == ["Bearer token-from-the-environment", "Bearer the-stored-token"]
    assert "token-from" not in shown
    assert "stored-token" not in shown + str(Credential.objects.values())


def test_a_credential_goes_only_to_the_origin_that_it_was_entered_for(gateway, upstream):
    set_credential("shop", url=upstream.url, value="for-the-shop", actor=ACTOR)
    task = gateway.task(read(), upstream={"auth": {"bearer": {"secret": "shop"}}})
    set_credential("shop", url="https://other.example", value="for-another", actor=ACTOR)
    assert outcome(task.call("get")) == "UPSTREAM_AUTH"
    # Nor can somebody who edits the table redirect it.
    Credential.objects.filter(name="shop").update(origin=upstream.url)
    assert outcome(task.call("get", again=True)) == "UPSTREAM_AUTH"
    assert upstream.requests == []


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
