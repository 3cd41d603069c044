"""People sign in by password or through an identity provider, and lose access when deactivated."""

import itertools
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import httpx2
import pytest
from django.conf import settings
from django.db import transaction
from django.test import Client, override_settings
from playwright.sync_api import expect

from plumbing.db.sql import fetch
from registry.models import Person, Proposal
from tests.support.browser import console
from tests.support.clients import problem
from tests.support.hosts import SIGN_IN, Host
from tests.support.policies import read
from tests.support.provider import Provider, key
from tests.support.stack import PLAIN_HTTP
from tests.support.waiting import eventually

PASSWORD = "a long enough password"
_numbers = itertools.count(1)


@pytest.fixture
def provider():
    with Provider() as server:
        number = next(_numbers)
        server.claims = {"sub": f"s{number}", "preferred_username": f"sso-{number}"}
        server.claims["groups"] = ["Support Leads", "unmapped"]
        yield server


def through(gateway, then="/approvals/"):
    """Return the page that single sign-on ends on."""
    with httpx2.Client(
        base_url=gateway.url, follow_redirects=True, timeout=60, **PLAIN_HTTP
    ) as client:
        return client.get("/sso/", params={"next": then})


def attempt(gateway, name, password, address):
    token = "t" * 32
    form = {"username": name, "password": password, "csrfmiddlewaretoken": token}
    headers = {"X-Forwarded-For": address, "Cookie": f"csrftoken={token}"}
    return httpx2.post(
        f"{gateway.url}/admin/login/", data=form, headers=headers, timeout=60, **PLAIN_HTTP
    )


def test_the_providers_groups_become_roles_and_reviewer_groups(gateway, browser, provider):
    page = browser.open("/approvals/")
    page.get_by_role("link", name="single sign-on").click()
    expect(page.locator("#connection")).to_have_text("Live")
    person = Person.objects.get(username=provider.claims["preferred_username"])
    assert person.roles == ["reviewer"]
    assert person.groups == ["finance"]
    assert person.has_usable_password() is False

    provider.claims["groups"] = ["audit"]
    assert through(gateway, "//elsewhere.example/").url == f"{gateway.url}/"
    changed = gateway.auditor.events(kind="person.changed")[-1]
    assert changed["actor"] == "sso"
    assert changed["detail"]["after"]["roles"] == ["auditor"]
    expect(page.locator("body")).to_contain_text("role")

    provider.claims["groups"] = []
    assert "no role here" in through(gateway).text
    person.refresh_from_db()
    assert (person.roles, person.groups) == ([], [])
    signed_in = gateway.auditor.events(kind="person.signed_in", reviewer=person.username)
    assert [event["detail"]["method"] for event in signed_in] == ["sso", "sso"]


def test_roles_change_only_when_the_provider_has_said_which_groups_there_are(gateway, provider):
    member = dict(provider.claims)
    silent = {name: member[name] for name in ("sub", "preferred_username")}
    past_200 = {"tid": "t", "_claim_names": {"groups": "src1"}, "_claim_sources": {"src1": {}}}
    kept, none, signed_in = (["reviewer"], ["finance"]), ([], []), "/approvals/"
    provider.claims = silent
    assert "did not say which groups" in through(gateway).text
    for claims, userinfo, rights, said in [
        ({}, {}, kept, signed_in),
        ({}, None, kept, signed_in),
        (past_200, {}, kept, signed_in),
        ({"tid": "t", "hasgroups": True}, None, kept, signed_in),
        (past_200, {"groups": ["audit"]}, (["auditor"], []), signed_in),
        ({}, {"groups": ["audit"], "sub": "another"}, kept, "about somebody else"),
        ({}, {"groups": []}, none, "no role here"),
        ({"groups": None}, {}, none, "no role here"),
        # Entra, Keycloak and Okta send no claim for somebody who has left their last group.
        ({"tid": "t"}, {}, none, "no role here"),
        ({"typ": "ID"}, {}, none, "no role here"),
        ({"jti": "ID.1"}, {}, none, "no role here"),
        ({"jti": "ID.1"}, None, kept, "did not answer about your groups"),
    ]:
        provider.claims = member | {"email": "sso@example.com"}
        through(gateway, "/healthz")
        provider.claims, provider.userinfo = silent | claims, userinfo
        page = through(gateway, "/healthz")
        assert page.url.path == "/healthz" if said == signed_in else said in page.text
        person = Person.objects.get(username=member["preferred_username"])
        assert (person.roles, person.groups) == rights, (claims, userinfo)
        assert person.email == "sso@example.com"
    events = gateway.auditor.events(kind="person.signed_in", reviewer=person.username)
    assert sum("roles_kept" in event["detail"] for event in events) == 4


def signs_in_with(**changed):
    """Say whether single sign-on succeeds in this process, under other settings."""
    client = Client(headers={"Host": "127.0.0.1"})
    with override_settings(OIDC=settings.OIDC._replace(**changed)):
        back = httpx2.get(client.get("/sso/").url, **PLAIN_HTTP).headers["Location"]
        return client.get(back).url == "/"


def test_settings_and_scopes_say_what_a_missing_claim_means(gateway, provider):
    member = dict(provider.claims)
    for claims, changed, keeps_roles in [
        ({"typ": "ID"}, {"missing_claim": "keep"}, True),
        ({}, {"missing_claim": "remove"}, False),
        ({"hasgroups": True}, {"missing_claim": "remove"}, True),
        ({}, {"scopes": "openid groups"}, False),
    ]:
        provider.claims = member
        assert signs_in_with()
        provider.claims = {"sub": member["sub"], **claims}
        assert signs_in_with(**changed) is keeps_roles


def test_with_a_provider_that_has_no_groups_admins_give_the_roles(gateway, provider):
    address, by_hand = f"{provider.claims['sub']}@example.com", {"roles": [], "groups": []}
    by_address = {"groups_claim": "email", "roles": [(address, "admin")]}
    provider.claims = {"sub": provider.claims["sub"], "email": address, "email_verified": False}
    assert (signs_in_with(**by_hand), signs_in_with(**by_address)) == (False, False)
    assert not Person.objects.filter(username=address).exists()

    provider.claims["email_verified"] = True
    assert signs_in_with(**by_hand) is False
    person = Person.objects.get(username=address, roles=[])
    form = {"username": address, "roles": "reviewer", "groups": "finance", "is_active": "on"}
    console(gateway.person("admin")).post(f"/admin/registry/person/{person.pk}/change/", data=form)
    assert signs_in_with(**by_hand) is True
    person.refresh_from_db()
    assert (person.roles, person.groups) == (["reviewer"], ["finance"])

    assert signs_in_with(**by_address) is True
    assert Person.objects.get(username=address).roles == ["admin"]


@pytest.mark.parametrize(
    "wrong",
    [{"aud": "other"}, {"iss": "https://other.example"}, {"nonce": "old"}, {"exp": 1000}, None],
)
def test_a_token_that_is_not_for_us_signs_nobody_in(gateway, provider, wrong):
    provider.claims |= wrong or {}
    provider.signing_key = key("own" if wrong else "forged")
    assert "Single sign-on failed" in through(gateway).text
    assert not Person.objects.filter(username=provider.claims["preferred_username"]).exists()


def test_a_return_that_this_browser_did_not_start_is_refused(gateway, provider):
    answer = gateway.stack.http.get("/sso/return?code=the-code&state=made-up")
    assert answer.headers["location"] == "/admin/login/"
    assert provider.sent_to("/token") == []


def test_a_user_role_from_the_provider_opens_only_their_own_page(gateway, provider):
    provider.claims["groups"] = ["Shop Floor"]
    person = Person.objects.filter(username=provider.claims["preferred_username"])

    assert through(gateway, "/").url.path == "/account/"
    assert (person.get().roles, person.get().user_role) == ([], "clerk")
    assert through(gateway).status_code == 403

    gateway.publish(read(), agent=SIGN_IN)
    session = Host(gateway).sign_in(SimpleNamespace(row=person.get(), stack=gateway.stack))
    provider.claims["groups"] = []
    assert through(gateway, "/").url.path == "/admin/login/"
    assert session.status() == 401


@pytest.mark.parametrize(("is_verified", "role"), [(True, "staff"), (False, None)])
def test_a_user_role_for_anybody_takes_a_verified_address(gateway, provider, is_verified, role):
    provider.claims |= {"email": "somebody@example.com", "email_verified": is_verified}

    assert signs_in_with(roles=[], groups=[], user_roles=[("*", "staff")]) is is_verified

    people = Person.objects.filter(username=provider.claims["preferred_username"])
    assert people.values_list("user_role", flat=True).first() == role


def test_a_name_at_the_provider_takes_over_no_account(gateway, provider):
    provider.claims["preferred_username"] = gateway.person("admin").name.upper()
    assert "already has your name" in through(gateway).text


def test_under_second_person_review_a_group_from_the_provider_waits(gateway, provider):
    gateway.apply(gateway.document() | {"governance": {"four_eyes": True}})
    for _ in range(2):
        assert through(gateway).url.path == "/approvals/"
    proposal = Proposal.objects.get()
    assert proposal.member.groups == []
    assert proposal.after == {"groups": ["finance"]}
    for _ in range(2):
        console(gateway.person("governance")).post(
            f"/proposals/{proposal.pk}/", data={"accept": ""}
        )
    member = Person.objects.filter(pk=proposal.member_id)
    assert member.get().groups == ["finance"]
    provider.claims["groups"] = ["audit"]
    through(gateway)
    assert member.values_list("roles", "groups").get() == (["auditor"], [])


def test_guessing_is_throttled_and_sign_ins_are_recorded(gateway):
    name = gateway.person("auditor", password=PASSWORD).name
    with ThreadPoolExecutor(8) as threads:
        guesses = threads.map(lambda n: attempt(gateway, name, f"guess {n}", "192.0.2.1"), range(8))
    assert sorted(guess.status_code for guess in guesses) == [200] * 5 + [429] * 3
    assert attempt(gateway, name, PASSWORD, "192.0.2.1").status_code == 429
    assert attempt(gateway, name, PASSWORD, "192.0.2.2").status_code == 302
    events = gateway.auditor.events(reviewer=name)
    assert [(event["kind"], event["detail"]["address"]) for event in events] == [
        *[("person.sign_in_failed", "192.0.2.1")] * 5,
        ("person.signed_in", "192.0.2.2"),
    ]
    attempt(gateway, "my-password-by-mistake", "x", "192.0.2.3")
    assert gateway.auditor.events(q="my-password-by-mistake") == []


def test_changing_ones_password_does_not_undo_a_removal_made_meanwhile(gateway):
    staff, new = gateway.person("admin", "auditor", password=PASSWORD), "another long password"
    form = {"old_password": PASSWORD, "new_password1": new, "new_password2": new}
    row = Person.objects.filter(pk=staff.row.pk)
    waits_for_us = "SELECT 1 FROM pg_locks WHERE pg_backend_pid() = ANY(pg_blocking_pids(pid))"
    with console(staff) as client, ThreadPoolExecutor(1) as threads:
        with transaction.atomic():
            row.update(roles=["auditor"])
            answer = threads.submit(client.post, "/admin/password_change/", data=form)
            eventually(lambda: fetch(waits_for_us))
        assert answer.result().status_code == 302
    assert row.get().roles == ["auditor"]
    assert row.get().check_password(new) is True


def test_a_deactivated_person_loses_page_socket_and_token_at_once(gateway, browser):
    leaver = gateway.person("reviewer")
    page = browser.open("/approvals/", leaver)
    expect(page.locator("#connection")).to_have_text("Live")
    with console(gateway.person("admin")) as client:
        form = {"username": leaver.name, "roles": "reviewer"}
        client.post(f"/admin/registry/person/{leaver.row.pk}/change/", data=form)
    expect(page.get_by_label("Password")).to_be_visible()
    assert "deactivated" in problem(leaver.get("/approvals"), 401)


def test_a_user_role_for_anybody_needs_no_word_of_their_groups(gateway, provider):
    provider.claims = {
        "sub": provider.claims["sub"],
        "email": "a@example.com",
        "email_verified": True,
    }

    assert signs_in_with(user_roles=[("*", "staff")], missing_claim="keep")
