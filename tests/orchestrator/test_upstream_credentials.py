"""An upstream gets its credential or its OAuth token, and nobody else sees either."""

import base64
import threading

import pytest

from registry.models import AccessToken, Credential
from registry.policy.faults import InvalidPolicy
from registry.upstreams.credentials import set_credential
from tests.support import mcp_server
from tests.support.certificates import Authority
from tests.support.clients import call, outcome
from tests.support.gateway import ACTOR
from tests.support.networks import SecureUpstream
from tests.support.policies import policy, read, write
from tests.support.policy_files import compiled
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


class Issuer:
    """This allows one token at a time: each that it gives revokes the one before."""

    def __init__(self, upstream):
        self.valid, self.given = None, 0
        self.auth = {
            "oauth": {
                "token_url": f"{upstream.url}/token",
                "client_id": "app",
                "client_secret": FROM_ENV,
            }
        }
        upstream.on("/token", self._give)

    def _give(self, request):
        self.given += 1
        self.valid = f"token-{self.given}"
        return {"access_token": self.valid, "expires_in": None}

    def guarding(self, answer):
        return lambda request: (
            answer(request)
            if request.headers["Authorization"] == f"Bearer {self.valid}"
            else Response("revoked", 401)
        )


def test_calls_that_lose_a_token_together_share_one_new_one(gateway, upstream):
    issuer, done, together = Issuer(upstream), [], threading.Barrier(6, timeout=30)
    guarded = issuer.guarding(lambda request: done.append(request.json["n"]))

    def answer(request):
        if not issuer.valid:
            together.wait()
        return guarded(request)

    for path in ("/get", "/put"):
        upstream.on(path, answer)
    gateway.task(read(), write(), upstream={"auth": issuer.auth}).call("get", n=-1)
    issuer.valid = None
    tasks = [gateway.bot.open() for _ in range(6)]
    turns = [task.turn(call(["get", "put"][n % 2], n=n), wait=0) for n, task in enumerate(tasks)]
    assert [outcome(task.result(turn)) for task, turn in zip(tasks, turns, strict=True)] == [
        "ok"
    ] * 6
    assert sorted(done) == list(range(-1, 6))
    assert issuer.given == 2


@pytest.mark.parametrize("kind", [read, write])
@pytest.mark.parametrize("revoked_at", ["tools/list", "tools/call"])
def test_an_mcp_server_gets_a_new_token_too(gateway, upstream, kind, revoked_at):
    issuer, done = Issuer(upstream), []

    def serve(request):
        if request.json["method"] == "tools/call":
            done.append(request)
            return {"jsonrpc": "2.0", "id": request.json["id"], "result": {"content": []}}
        return mcp_server.answer(request.json, "") if "id" in request.json else Response(b"", 202)

    def answer(request):
        if request.method != "POST":
            return Response(status=405)
        if issuer.given == 1 and request.json["method"] == revoked_at:
            issuer.valid = None
        return issuer.guarding(serve)(request)

    upstream.on("/", answer)
    task = gateway.task(kind("count", http=None), upstream={"kind": "mcp", "auth": issuer.auth})
    assert outcome(task.call("count")) == "ok"
    assert (len(done), issuer.given) == (1, 2)


def test_the_issuer_is_told_the_audience_and_its_refusal_reaches_staff_alone(gateway, upstream):
    client = Issuer(upstream).auth["oauth"] | {"audience": "shop", "resource": "https://shop.test"}
    said = {"error": "invalid_target", "error_description": f"Not with {TOKEN}"}
    upstream.on("/token", Response(said, 400))
    result = gateway.task(read(), upstream={"auth": {"oauth": client}}).call("get")
    form = b"grant_type=client_credentials&audience=shop&resource=https%3A%2F%2Fshop.test"
    assert upstream.requests[0].body == form
    assert "invalid_target" not in str(result)
    assert "invalid_target: Not with [secret]" in str(gateway.auditor.events(call=result["call"]))


def test_a_private_key_serves_its_own_origin_and_is_never_sent(gateway):
    ca = Authority()
    client = ca.issue("gateway")
    trusting = {"ca": ca.certificate}
    tls = trusting | {"client_certificate": client.certificate, "client_key": {"secret": "key"}}
    with (
        SecureUpstream(ca.issue("127.0.0.1"), clients=ca) as shop,
        SecureUpstream(ca.issue("127.0.0.1"), clients=ca) as login,
    ):

        def result(**access):
            gateway.apply(policy(shop.url, read(), upstream=access))
            return outcome(gateway.bot.open().call("get"))

        set_credential("key", url=shop.url, value=client.key, actor=ACTOR)
        assert result(tls=tls) == "ok"
        assert result(tls=tls, auth={"bearer": {"secret": "key"}}) == "UPSTREAM_AUTH"
        oauth = Issuer(login).auth["oauth"]
        assert result(tls=tls, auth={"oauth": oauth}) == "UNAVAILABLE"
        assert login.requests == []

        set_credential("login-key", url=login.url, value=client.key, actor=ACTOR)
        oauth["tls"] = tls | {"client_key": {"secret": "login-key"}}
        assert result(tls=tls, auth={"oauth": oauth}) == "ok"
        set_credential("key", url=login.url, value=client.key, actor=ACTOR)
        assert outcome(gateway.bot.open().call("get")) == "UPSTREAM_AUTH"
    assert len(shop.requests) == 2


def test_a_key_must_be_stored_for_its_origin_before_it_is_published(gateway):
    client = Authority().issue("gateway")
    set_credential("key", url="https://127.0.0.1:10", value=client.key, actor=ACTOR)
    tls = {"client_certificate": client.certificate, "client_key": {"secret": "key"}}
    with pytest.raises(InvalidPolicy, match=r"tls\.client_key: .* was entered for"):
        gateway.apply(policy("https://127.0.0.1:9", upstream={"tls": tls}))


def test_an_approval_is_bound_to_the_upstreams_tls():
    settings = [None, {"ca": Authority().certificate}, {"ca": Authority().certificate}]
    digests = {compiled(write(), upstream={"tls": tls}).tools["put"].digest for tls in settings}
    assert len(digests) == 3
