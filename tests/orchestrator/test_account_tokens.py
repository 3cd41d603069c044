"""A connected account's token is refreshed once, masked, and given up only when it has ended."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from django.db.models.functions import Now

from orchestrator.models import UpstreamState
from plumbing import deadlines
from plumbing.http.outbound import ExchangeFailed
from plumbing.http.tls import Tls
from registry.models import ConnectedAccount
from registry.upstreams.logins import account_tokens
from registry.versions import policy_in_force
from tests.support.browser import page_text
from tests.support.gateway import ACTOR
from tests.support.hosts import SIGN_IN, signed_in
from tests.support.issuer import PER_USER, SHARED, Issuer, account_of, connected, press
from tests.support.policies import contract, read, risky, write
from tests.support.upstream import Raw, Response, Upstream
from tests.support.waiting import eventually


@pytest.fixture
def issuer(upstream):
    with Issuer(upstream, "/get", "/put", "/refund") as server:
        yield server


def publish(gateway, *tools, **more):
    gateway.publish(
        *(tools or [read(), write(), risky()]), **{"upstream": PER_USER, "agent": SIGN_IN, **more}
    )


def test_users_share_no_token_or_cached_result_and_see_no_token(gateway, issuer):
    publish(gateway, read(cache_ttl_s=600))
    first, second = connected(gateway, issuer, "first"), connected(gateway, issuer, "second")

    texts = [each.call("get")["text"] for each in (first, second, first)]

    assert ["second" in text for text in texts] == [False, True, False]
    assert issuer.served == [("first", "/get"), ("second", "/get")]
    seen = str(
        [
            texts,
            list(ConnectedAccount.objects.values()),
            gateway.auditor.events(user=first.person.name),
        ]
    )
    assert not any(token in seen for token in (*issuer.access, *issuer.refresh))
    assert first.key not in str(
        [each.headers.items() for each in gateway.upstream.requests + issuer.requests]
    )

    press(first.person, r"accounts/\d+/disconnect")
    assert first.call("get")["code"] == "NOT_CONNECTED"
    assert [issuer.refresh[token] for token in issuer.revoked] == ["first"]
    issuer.connect(first.person, "third")
    assert "third" in first.call("get")["text"]


def test_a_call_that_was_held_overnight_runs_with_its_users_new_token(gateway, issuer):
    preview = {"tool": "get", "arguments": {}}
    publish(gateway, read(), risky(preview=preview))
    connected(gateway, issuer, "second")
    session = connected(gateway, issuer, "first")
    held = session.call("refund")
    eventually(lambda: issuer.served)
    issuer.access.clear()
    account_of(session).update(refresh_at=Now())

    gateway.reviewer.approve(*gateway.reviewer.queue())

    assert session.wait(held)["status"] == "ok"
    assert issuer.served == [("first", "/get"), ("first", "/refund")]
    assert [each["resource"] for each in issuer.refreshes] == [gateway.upstream.url]
    assert [each.path for each in gateway.upstream.requests].count("/refund") == 1


@pytest.mark.parametrize("is_foreseen", [True, False])
def test_calls_that_race_refresh_once_and_keep_the_rotated_token(gateway, issuer, is_foreseen):
    publish(gateway)
    session = connected(gateway, issuer, "first")

    for refreshes in (1, 2):
        issuer.access.clear()
        if is_foreseen:
            account_of(session).update(refresh_at=Now())
        with ThreadPoolExecutor(6) as threads:
            calls = threads.map(lambda n: session.call("get", n=n), range(6))
            assert [each["code"] for each in calls] == [None] * 6
        assert len(issuer.refreshes) == refreshes


def test_a_refresh_that_outlasts_its_call_is_not_lost(gateway, issuer):
    publish(gateway, write("put", timeout_s=0.5), read())
    session, may_answer = connected(gateway, issuer, "first"), threading.Event()
    issuer.before_refresh = lambda: not may_answer.wait(30)
    account_of(session).update(refresh_at=Now())

    late = session.call("put")
    may_answer.set()

    assert (late["code"], late["effect"]) == ("TIMEOUT", "none")
    assert session.call("get")["code"] is None
    assert len(issuer.refreshes) == 1


@pytest.mark.parametrize(
    ("answer", "code", "is_kept"),
    [
        (Response({"error": "invalid_grant"}, 400), "NOT_CONNECTED", False),
        (Response({"error": "bad_refresh_token"}, 200), "NOT_CONNECTED", False),
        (Response({"error": "invalid_client"}, 401), "NOT_CONNECTED", False),
        (Response({"error": ["odd"]}, 400), "UPSTREAM_AUTH", True),
        (Response({}, 503), "UNAVAILABLE", True),
    ],
)
def test_an_account_is_dropped_only_if_its_issuer_has_ended_it(
    gateway, issuer, answer, code, is_kept
):
    publish(gateway)
    session = connected(gateway, issuer, "first")
    issuer.before_refresh = lambda: answer
    account_of(session).update(refresh_at=Now())

    failed = session.call("put")

    assert (failed["code"], failed["effect"], "connect_url" in failed) == (
        code,
        "none",
        not is_kept,
    )
    assert (account_of(session).exists(), issuer.served) == (is_kept, [])


def test_a_token_does_not_follow_its_upstream_to_another_address(gateway, issuer):
    publish(gateway)
    session = connected(gateway, issuer, "first")

    with Upstream() as elsewhere:
        publish(gateway, upstream=PER_USER | {"url": elsewhere.url})
        assert session.call("get")["code"] == "NOT_CONNECTED"
        assert elsewhere.requests == []
    publish(gateway)
    assert session.call("get")["code"] is None


def test_one_persons_tokens_do_not_decrypt_as_anothers(gateway, issuer):
    publish(gateway)
    first, second = connected(gateway, issuer, "first"), connected(gateway, issuer, "second")
    account_of(second).update(ciphertext=account_of(first).get().ciphertext)

    assert second.call("get")["code"] == "UPSTREAM_AUTH"
    assert issuer.served == []
    account_of(second).delete()


@pytest.mark.parametrize(("login", "status"), [(SHARED, 403), (SHARED, 401), (PER_USER, 401)])
def test_a_refusal_does_not_cost_an_account_its_only_token(
    gateway, issuer, upstream, login, status
):
    publish(gateway, upstream=login)
    issuer.gives_refresh_tokens, session = False, signed_in(gateway, "clerk", "admin")
    page = issuer.connect(
        session.person, "first", at="/accounts/" if login is SHARED else "/account/"
    )
    upstream.on("/put", Response({}, status))

    assert session.call("put")["effect"] == "none"

    assert len(upstream.sent_to("/put")) == 1
    assert session.call("get")["code"] is None
    assert "gave no refresh token, so this ends" in page_text(page)
    ConnectedAccount.objects.update(refresh_at=Now())
    assert session.call("get")["code"] == ("UPSTREAM_AUTH" if login is SHARED else "NOT_CONNECTED")


def test_one_accounts_failing_refresh_opens_no_breaker(gateway, issuer):
    publish(gateway, read(**contract(backoff={"initial_ms": 1})))
    broken, sound = connected(gateway, issuer, "first"), connected(gateway, issuer, "second")
    issuer.before_refresh = lambda: Response({}, 500)
    account_of(broken).update(refresh_at=Now())

    for n in range(6):
        assert "its sign-in server gave no new token" in broken.call("get", n=n)["text"]

    assert sound.call("get")["code"] is None


def test_a_refresh_outlasts_the_end_of_a_workers_drain(gateway, issuer, monkeypatch):
    publish(gateway)
    session, [login] = connected(gateway, issuer, "first"), policy_in_force().logins.values()
    account_of(session).update(refresh_at=Now())
    # This process stands for the worker, and must be able to wait again afterwards.
    monkeypatch.setattr(deadlines, "_stopping", threading.Event())
    issuer.before_refresh = deadlines.end_all

    account_id, deadline = account_of(session).get().pk, time.monotonic() + 30
    token = account_tokens.token(login, account_id, Tls(), deadline=deadline, actor=ACTOR)

    assert issuer.access[token.value] == "first"


@pytest.mark.parametrize(
    ("error", "code"),
    [
        ("access_denied", "NOT_CONNECTED"),
        ("invalid_scope", "NOT_CONNECTED"),
        ("temporarily_unavailable", "UPSTREAM_AUTH"),
    ],
)
def test_another_refusal_of_a_refresh_keeps_the_account(gateway, issuer, error, code):
    publish(gateway)
    session = connected(gateway, issuer, "first")
    issuer.before_refresh = lambda: Response({"error": error}, 400)
    account_of(session).update(refresh_at=Now())

    refused = session.call("get")

    assert refused["code"] == code and account_of(session).exists()
    if code == "NOT_CONNECTED":
        states = UpstreamState.objects.filter(key__contains=gateway.upstream.url)
        assert not states.filter(error_stands=True).exists()
        issuer.connect(session.person, "again", at=refused["connect_url"])
        assert session.call("get")["code"] is None


def test_a_refresh_ends_before_its_lease_however_slowly_the_issuer_answers(
    gateway, issuer, monkeypatch
):
    publish(gateway)
    session, [login] = connected(gateway, issuer, "first"), policy_in_force().logins.values()
    account_of(session).update(refresh_at=Now())
    monkeypatch.setattr(account_tokens, "_REFRESH_S", 0.5)
    has_ended = threading.Event()

    def dripping():
        yield b"HTTP/1.1 200 OK\r\nX: "
        while not has_ended.wait(0.1):
            yield b"y"

    issuer.before_refresh = lambda: Raw(dripping())
    try:
        with pytest.raises(ExchangeFailed):
            account_id, deadline = account_of(session).get().pk, time.monotonic() + 10
            account_tokens.token(login, account_id, Tls(), deadline=deadline, actor=ACTOR)
        assert account_of(session).get().leased_until is None
    finally:
        has_ended.set()


def test_tokens_that_arrive_after_a_disconnection_are_revoked(gateway, issuer):
    publish(gateway)
    session, asked, go = connected(gateway, issuer, "first"), threading.Event(), threading.Event()
    issuer.before_refresh = lambda: asked.set() or not go.wait(10)
    account_of(session).update(refresh_at=Now())

    with ThreadPoolExecutor(1) as threads:
        call = threads.submit(session.call, "get")
        assert asked.wait(10)
        press(session.person, r"accounts/\d+/disconnect")
        go.set()
        assert call.result()["code"] == "NOT_CONNECTED"

    assert len(issuer.revoked) == 2 and set(issuer.refresh) <= set(issuer.revoked)
