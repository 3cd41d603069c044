"""A call to an upstream with `oauth_login` goes out with a connected account, or not at all."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from django.db.models.functions import Now

from governance.erasure import erase
from governance.key_rotation import encrypt_again
from orchestrator.models import UpstreamState
from plumbing import deadlines
from plumbing.http.tls import Tls
from registry.models import ConnectedAccount, Proposal
from registry.publishing.second_person_review import accept
from registry.upstreams.logins import account_tokens
from registry.versions import policy_in_force
from tests.support.browser import console, page_text
from tests.support.gateway import ACTOR
from tests.support.hosts import SIGN_IN, change, signed_in, user
from tests.support.issuer import PER_USER, SHARED, Issuer, press
from tests.support.policies import contract, read, risky, rule, schema, write
from tests.support.upstream import Response, Upstream
from tests.support.waiting import eventually


@pytest.fixture
def issuer(upstream):
    with Issuer(upstream, "/get", "/put", "/refund") as server:
        yield server


def publish(gateway, *tools, **more):
    gateway.publish(
        *(tools or [read(), write(), risky()]), **{"upstream": PER_USER, "agent": SIGN_IN, **more}
    )


def connected(gateway, issuer, name):
    session = signed_in(gateway)
    assert "is connected" in page_text(issuer.connect(session.person, name))
    return session


def account_of(session):
    return ConnectedAccount.objects.filter(person=session.person.row)


def test_a_call_without_an_account_is_neither_sent_nor_held_and_costs_nothing(gateway, issuer):
    publish(gateway, budget={"calls": 1, "max_refusals": 1})
    session = signed_in(gateway)

    refused, *_ = [session.call(tool) for tool in ("refund", "get", "get")]

    assert refused["code"] == "NOT_CONNECTED"
    assert refused["connect_url"] == f"{gateway.url}/account/connect/{refused['call']}"
    assert refused["connect_url"] in refused["text"]
    assert gateway.upstream.requests == gateway.reviewer.queue() == []
    issuer.connect(session.person, "first", at=refused["connect_url"])
    assert session.call("get")["code"] is None


def test_a_link_works_only_for_its_user(gateway, issuer):
    publish(gateway)
    link, other = signed_in(gateway).call("get")["connect_url"], user(gateway, "clerk", "admin")

    with console(other) as browser:
        assert [browser.get(link).status_code, browser.post(link).status_code] == [403, 403]
    assert gateway.stack.http.get(link).headers["location"].startswith("/admin/login/")
    assert issuer.requests == []
    assert gateway.auditor.events(kind="account.link_refused", user=other.name)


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


@pytest.mark.parametrize(
    ("status", "code", "tries"), [(401, "NOT_CONNECTED", 2), (403, "TOOL_ERROR", 1)]
)
def test_one_users_refusal_is_no_fault_of_the_upstream(
    gateway, issuer, upstream, status, code, tries
):
    publish(gateway)
    session = connected(gateway, issuer, "first")
    upstream.on("/put", Response({}, status))

    failed = session.call("put")

    assert (failed["code"], failed["effect"]) == (code, "none")
    assert "staff" not in failed["text"]
    assert [each.path for each in upstream.requests].count("/put") == tries
    assert not UpstreamState.objects.filter(key__contains=upstream.url, error_stands=True).exists()


def test_a_key_uses_an_account_only_while_its_person_allows_that_agent(gateway, issuer):
    publish(gateway)
    person = connected(gateway, issuer, "first").person
    task = gateway.bot.open(user={"id": person.name})

    link = task.call("get")["error"]["connect_url"]
    assert issuer.served == []
    with console(person) as browser:
        assert "whenever it names you" in page_text(browser.get(link))
        browser.post(link, data={"allow": "yes"})

    assert task.call("get")["data"]["user"] == "first"
    other = gateway.agent("other-bot").open(user={"id": person.name})
    assert other.call("get")["error"]["code"] == "NOT_CONNECTED"
    assert gateway.bot.open().call("get")["error"]["code"] == "PERMISSION_DENIED"

    held = task.hold()
    press(person, r"agents/\d+/withdraw")
    gateway.reviewer.approve(*gateway.reviewer.queue())
    assert task.result(held)["error"]["code"] == "NOT_CONNECTED"
    assert issuer.served == [("first", "/get")]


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


@pytest.mark.parametrize(
    "ending",
    [
        lambda person: erase(person.name, actor=ACTOR),
        lambda person: change(person, is_active=False),
    ],
    ids=["erased", "deactivated"],
)
def test_key_rotation_keeps_an_account_and_leaving_deletes_it(gateway, issuer, ending):
    publish(gateway)
    session = connected(gateway, issuer, "first")
    before = account_of(session).get().ciphertext

    encrypt_again(actor=ACTOR)
    assert account_of(session).get().ciphertext != before
    assert session.call("get")["code"] is None

    ending(session.person)
    assert not account_of(session).exists()


def test_a_target_is_read_as_the_user_or_the_call_waits_for_that_account(gateway, issuer, upstream):
    own_reads = {"read_auth": PER_USER["auth"]}
    tool = write(preview={"tool": "get", "arguments": {}}, input_schema=schema())
    rule = {
        "name": "not-first",
        "tools": ["put"],
        "when": 'target.user == "first"',
        "effect": "deny",
    }
    publish(gateway, read(), tool, rules=[rule], upstream=own_reads)
    upstream.on("/put", {})
    session = signed_in(gateway)

    issuer.connect(session.person, "first", at=session.call("put")["connect_url"])

    assert session.call("put")["code"] == "POLICY_DENIED"
    assert connected(gateway, issuer, "second").call("put")["code"] is None


def test_a_shared_account_is_connected_once_by_an_admin(gateway, issuer):
    publish(gateway, upstream=SHARED)
    task, admin = gateway.bot.open(), gateway.person("admin")
    assert task.call("get")["error"]["code"] == "UPSTREAM_AUTH"

    issuer.connect(admin, "company", at="/accounts/")

    assert task.call("get")["data"]["user"] == "company"
    assert "company" in signed_in(gateway).call("get")["text"]
    press(admin, "/disconnect", at="/accounts/")
    assert task.call("get")["error"]["code"] == "UPSTREAM_AUTH"


def test_a_shared_account_waits_for_a_second_person(gateway, issuer):
    gateway.apply(gateway.document(read(), upstream=SHARED) | {"governance": {"four_eyes": True}})
    task = gateway.bot.open()

    page = issuer.connect(gateway.person("admin"), "company", at="/accounts/")

    assert "not in use yet" in page_text(page)
    assert task.call("get")["error"]["code"] == "UPSTREAM_AUTH"
    proposal = Proposal.objects.open().get()
    with console(gateway.governor) as browser:
        assert not any(
            token in browser.get(f"/proposals/{proposal.pk}/diff").text for token in issuer.access
        )
    accept(proposal.pk, gateway.governor.row)
    assert task.call("get")["data"]["user"] == "company"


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


def test_a_look_up_that_finds_the_account_ended_answers_with_a_link(gateway, issuer):
    tool = write(preview={"tool": "get", "arguments": {}}, input_schema=schema())
    publish(gateway, read(), tool, rules=[rule("r", 'target.user == "x"', tools=["put"])])
    session = connected(gateway, issuer, "first")
    issuer.end_all_tokens()

    issuer.connect(session.person, "first", at=session.call("put")["connect_url"])

    assert session.call("put")["code"] is None


def test_a_reviewer_is_told_whose_account_a_call_uses_and_that_it_has_gone(gateway, issuer):
    publish(gateway)
    session = connected(gateway, issuer, "first")
    held = session.call("refund")

    with console(gateway.reviewer) as browser:
        before = page_text(
            browser.get(f"/approvals/{held['call']}", headers={"HX-Request": "true"})
        )
        account_of(session).delete()
        after = page_text(browser.get(f"/approvals/{held['call']}", headers={"HX-Request": "true"}))

    assert "Their own account at shop." in before and "signed in from a host named" in before
    assert ["not connected" in text for text in (before, after)] == [False, True]
