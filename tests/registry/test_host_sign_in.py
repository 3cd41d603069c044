"""A host gets a token only by the code flow, with a person's consent, and only for this server."""

from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
from django.db.models.functions import Now
from django.test import Client, override_settings
from oauth2_provider.models import AccessToken, Grant, RefreshToken

from registry.models import Consent
from tests.support.admin_forms import page_of
from tests.support.browser import console, page_text
from tests.support.hosts import (
    REDIRECT,
    SIGN_IN,
    Host,
    Session,
    change,
    query_of,
    register,
    signed_in,
    user,
)
from tests.support.issuer import press
from tests.support.policies import read


@pytest.fixture
def host(gateway):
    gateway.publish(read(), agent=SIGN_IN)
    return Host(gateway)


def test_nothing_of_oauth_is_offered_until_an_agent_has_sign_in(gateway):
    http = gateway.stack.http
    gateway.publish(read())

    assert http.post("/mcp").headers["www-authenticate"] == "Bearer"
    assert http.get("/.well-known/oauth-protected-resource/mcp").status_code == 404
    assert register(gateway).status_code == 404


@pytest.mark.parametrize("path", ["/mcp", "/mcp/"])
def test_a_host_finds_everything_from_the_bare_address(gateway, host, path):
    http, metadata_url = (
        gateway.stack.http,
        f"{gateway.url}/.well-known/oauth-protected-resource{path}",
    )

    refused = http.post(path)
    resource = http.get(metadata_url).json()
    server = http.get("/.well-known/oauth-authorization-server").json()

    assert refused.status_code == 401
    assert f'resource_metadata="{metadata_url}"' in refused.headers["www-authenticate"]
    assert resource["resource"] == gateway.url + path
    assert resource["authorization_servers"] == [server["issuer"]] == [gateway.url]
    assert server["code_challenge_methods_supported"] == ["S256"]
    assert server["grant_types_supported"] == ["authorization_code", "refresh_token"]
    assert server["client_id_metadata_document_supported"] is True
    assert "none" in server["token_endpoint_auth_methods_supported"]
    host.resource = gateway.url + path
    assert host.sign_in(user(gateway)).tools() == ["get"]


def test_the_consent_page_names_the_host_its_redirect_and_only_open_agents(gateway):
    document = gateway.document(read(), agent=SIGN_IN | {"description": "Answers tickets."})
    document["agents"].append(
        {"name": "payroll", "task_types": ["support"], "roles": ["hr"], **SIGN_IN}
    )
    gateway.apply(document)
    host = Host(gateway, register(gateway, client_name="<b>Desk</b>\u202e").json()["client_id"])

    for role in ("clerk", ""):
        person = user(gateway, role)
        page = host.page(person)
        assert "&lt;b&gt;Desk" in page.text and "\u202e" not in page.text
        assert all(part in page_text(page) for part in (REDIRECT, "bot Answers tickets."))
        for agent in ("other-bot", "payroll"):
            assert agent not in page.text
            assert host.consent(person, {"allow": "yes", "agent": agent}).status_code == 403
    assert "payroll" in host.page(user(gateway, "hr")).text


def test_the_answer_names_its_issuer_whether_allowed_or_denied(gateway, host):
    person = user(gateway)

    denied = query_of(host.consent(person, {}))
    assert denied == {"error": "access_denied", "state": "the-state", "iss": gateway.url}
    assert not Consent.objects.filter(person=person.row).exists()
    assert query_of(host.consent(person)).items() >= {("state", "the-state"), ("iss", gateway.url)}


def test_a_stranger_is_sent_to_sign_in_and_nothing_skips_the_consent(gateway, host):
    stranger = gateway.stack.http.get("/oauth/authorize", params=host.asking())
    session = host.sign_in(user(gateway))

    assert stranger.headers["location"].startswith("/admin/login/?next=/oauth/authorize")
    assert host.page(session.person, approval_prompt="auto", prompt="none").status_code == 200


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"redirect_uri": "http://127.0.0.1:9/elsewhere"}, "has not registered"),
        ({"redirect_uri": f"{REDIRECT}?next=x"}, "has not registered"),
        ({"redirect_uri": "https://other.test/callback"}, "has not registered"),
        ({"redirect_uri": "http://127.0.0.1:port/callback"}, "cannot be connected"),
        ({"resource": "https://other.test/mcp"}, "gives tokens only for"),
        ({"code_challenge": None}, "Code challenge required"),
        ({"code_challenge_method": "plain"}, "S256"),
        ({"code_challenge_method": None}, "S256"),
        ({"code_challenge": "x" * 200}, "S256"),
        ({"response_type": "token"}, "not valid"),
        ({"client_id": "nobody"}, "not registered here"),
        ({"client_id": "nobody\0"}, "NUL"),
    ],
)
def test_a_faulty_request_gets_its_cause_and_no_redirect(gateway, host, changes, cause):
    person = user(gateway)
    for response in (host.page(person, **changes), host.consent(person, **changes)):
        assert response.status_code == 400
        assert cause in page_text(response)
    assert not Grant.objects.filter(user=person.row).exists()


def test_the_form_cannot_alter_the_redirect(gateway, host):
    form = {"allow": "yes", "agent": "bot", "redirect_uri": "https://other.test/"}
    assert host.consent(user(gateway), form).status_code == 400


def test_a_desktop_host_may_use_any_port_of_the_loopback(gateway, host):
    moved = host.consent(user(gateway), redirect_uri="http://127.0.0.1:7/callback")
    assert moved.headers["location"].startswith("http://127.0.0.1:7/callback?code=")


@pytest.mark.parametrize(
    ("changes", "error"),
    [
        ({"redirect_uri": "http://127.0.0.1:7/callback"}, "invalid_request"),
        ({"code_verifier": "v" * 64}, "invalid_grant"),
        ({"code_verifier": ""}, "invalid_request"),
        ({"resource": "https://other.test/mcp"}, "invalid_target"),
        ({"resource": "https://["}, "invalid_target"),
        ({"code": "\0"}, "invalid_request"),
    ],
)
def test_a_code_is_bound_to_its_request(gateway, host, changes, error):
    person = user(gateway)
    form = {"code": query_of(host.consent(person))["code"]} | changes

    assert host.exchange(**form).json()["error"] == error
    assert not AccessToken.objects.filter(user=person.row).exists()


def test_a_code_works_once_and_only_for_its_host(gateway, host):
    code, other = query_of(host.consent(user(gateway)))["code"], Host(gateway)
    other.verifier = host.verifier
    assert other.exchange(code).json()["error"] == "invalid_grant"

    with ThreadPoolExecutor(4) as threads:
        answers = [each.json() for each in threads.map(host.exchange, [code] * 4)]

    assert sorted(each.get("error", "") for each in answers) == ["", *["invalid_grant"] * 3]


@pytest.mark.parametrize(
    "grant", ["password", "client_credentials", "urn:ietf:params:oauth:grant-type:device_code"]
)
def test_no_other_grant_is_offered(host, grant):
    assert host.token(grant_type=grant).json()["error"] == "unsupported_grant_type"


@pytest.mark.parametrize("basic", [b"Basic AGE6Yg==", b"Basic \xe9", b"Basic ???"])
def test_a_garbled_client_is_refused(gateway, host, basic):
    form = {"grant_type": "refresh_token", "refresh_token": "none"}
    answer = gateway.stack.http.post("/oauth/token", data=form, headers={"Authorization": basic})
    assert answer.json()["error"] == "invalid_client"


def test_tokens_are_stored_hashed_and_open_only_this_mcp(gateway, host):
    session = host.sign_in(user(gateway), resource=None, scope="openid email")
    stored = AccessToken.objects.filter(user=session.person.row)

    rows = str([*stored.values(), *RefreshToken.objects.filter(user=session.person.row).values()])
    assert session.key not in rows and session.refresh_token not in rows
    assert session.status() == 200
    bearer = {"Authorization": f"Bearer {session.key}"}
    assert (
        gateway.stack.http.post(
            "/api/v1/tasks", json={"type": "support"}, headers=bearer
        ).status_code
        == 401
    )
    for audience in (["https://other.test/mcp"], [f"{gateway.url}/api"], []):
        stored.update(resource=audience)
        assert session.status() == 401


def test_a_refresh_token_rotates_and_its_reuse_ends_the_sign_in(gateway, host):
    first = host.sign_in(user(gateway))
    AccessToken.objects.filter(user=first.person.row).update(expires=Now())
    assert first.status() == 401

    second = Session(host, first.person, host.refresh(first.refresh_token, scope="openid").json())
    assert second.status() == 200

    assert host.refresh(first.refresh_token).json()["error"] == "invalid_grant"
    assert second.status() == 401
    assert host.refresh(second.refresh_token).json()["error"] == "invalid_grant"
    kinds = {event["kind"] for event in gateway.auditor.events(user=first.person.name)}
    assert kinds >= {"host.connected", "host.token_reused", "host.disconnected"}


def test_refreshes_that_race_get_one_token_between_them(gateway, host):
    session = host.sign_in(user(gateway))

    with ThreadPoolExecutor(4) as threads:
        answers = list(threads.map(host.refresh, [session.refresh_token] * 4))

    assert sorted(each.status_code for each in answers) == [200, 400, 400, 400]


def test_with_a_grace_the_very_same_refresh_gets_the_same_answer(gateway, host):
    session, client = host.sign_in(user(gateway)), Client(headers={"Host": "127.0.0.1"})
    form = {
        "grant_type": "refresh_token",
        "refresh_token": session.refresh_token,
        "client_id": host.client_id,
    }

    with override_settings(REFRESH_GRACE_S=60):
        first, second = (client.post("/oauth/token", form).json() for _ in range(2))
        renewed = Session(host, session.person, second)
        assert first == second and renewed.status() == 200

        assert client.post("/oauth/token", form | {"scope": "other"}).status_code == 400
    assert renewed.status() == 401


def _lapse(gateway, session):
    Consent.objects.filter(person=session.person.row).update(ends_at=Now() - timedelta(seconds=1))


def _revoke(gateway, session):
    form = {"token": session.refresh_token, "client_id": session.host.client_id}
    assert gateway.stack.http.post("/oauth/revoke", data=form).status_code == 200


def _remove_and_restore_agent(gateway, session):
    gateway.apply(gateway.document(read()) | {"agents": []})
    gateway.publish(read(), agent=SIGN_IN)


def _change_own_password(gateway, session):
    session.person.row.set_password("the first of two")
    session.person.row.save()
    form = {
        "old_password": "the first of two",
        "new_password1": (new := "the second of two"),
        "new_password2": new,
    }
    with console(session.person) as browser:
        assert browser.post("/admin/password_change/", data=form).status_code == 302


def _end_as_an_admin(gateway, session):
    form = {"action": "disconnect", "_selected_action": session.person.row.pk}
    with console(gateway.person("admin")) as browser:
        assert "the host Desk" in browser.get(page_of(session.person.row)).text
        browser.post("/admin/registry/person/", data=form)


ENDINGS = {
    "ended by an admin": _end_as_an_admin,
    "disconnected": lambda _, session: press(session.person, "/disconnect"),
    "deactivated for a while": lambda _, s: change(
        change(s.person, is_active=False), is_active=True
    ),
    "given a new password": lambda _, session: change(session.person, password="another password"),
    "changed their password": _change_own_password,
    "role not admitted": lambda _, session: change(session.person, user_role="guest"),
    "lapsed": _lapse,
    "revoked": _revoke,
    "agent removed": _remove_and_restore_agent,
}


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_sign_in_ends_at_once(gateway, ending):
    gateway.publish(read(), agent=SIGN_IN | {"roles": ["clerk"]})
    session, bystander = signed_in(gateway), signed_in(gateway)
    assert session.status() == 200

    ENDINGS[ending](gateway, session)

    assert session.status() == 401
    assert session.host.refresh(session.refresh_token).json()["error"] == "invalid_grant"
    assert bystander.status() == (401 if ending == "agent removed" else 200)


def test_an_old_token_never_gains_another_agent(gateway):
    document = gateway.document(read(), agent=SIGN_IN)
    document["agents"][1] |= SIGN_IN
    gateway.apply(document)
    first = signed_in(gateway)

    second = first.host.sign_in(first.person)
    assert [first.status(), second.status()] == [200, 200]
    third = first.host.sign_in(first.person, "other-bot")
    assert [first.status(), second.status(), third.status()] == [401, 401, 200]
