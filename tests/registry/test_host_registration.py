"""A host registers by request, by a document or through an admin, who can restrict that."""

import re
import time
from datetime import timedelta

import pytest
from django.db.models.functions import Now
from django.test import override_settings
from oauth2_provider.cimd import CIMDError

from registry import models
from registry.hosts import registration
from registry.hosts.metadata_documents import Fetcher
from tests.support.browser import console, page_text
from tests.support.hosts import REDIRECT, SIGN_IN, Host, register, signed_in, user
from tests.support.policies import read
from tests.support.upstream import Response
from tests.support.waiting import eventually


@pytest.fixture(autouse=True)
def open_to_people(gateway):
    gateway.publish(read(), agent=SIGN_IN)
    yield
    models.HostRegistration.objects.all().delete()
    models.SignInAttempt.objects.all().delete()


def restrict(gateway, **form):
    with console(gateway.person("admin")) as browser:
        return browser.post("/admin/registry/hostregistration/1/change/", data=form)


def test_a_host_may_list_grants_and_redirects_that_we_do_not_offer(gateway):
    made = register(
        gateway,
        redirect_uris=["other-app://done", "cursor://a.b/oauth/callback", REDIRECT],
        grant_types=["authorization_code", "refresh_token", "client_credentials"],
        token_endpoint_auth_method="private_key_jwt",
    ).json()

    assert made["redirect_uris"] == ["cursor://a.b/oauth/callback", REDIRECT]
    assert made["grant_types"] == ["authorization_code", "refresh_token"]
    back = Host(gateway, made["client_id"]).consent(
        user(gateway), redirect_uri=made["redirect_uris"][0]
    )
    assert back.headers["location"].startswith("cursor://a.b/oauth/callback?code=")


@pytest.mark.parametrize(
    ("metadata", "cause"),
    [
        ({"redirect_uris": ["http://other.test/callback"]}, "only on the loopback"),
        ({"redirect_uris": ["javascript:alert(1)"]}, "CALLWARDEN_HOST_SCHEMES"),
        ({"redirect_uris": [f"{REDIRECT} https://other.test/"]}, "no space"),
        ({"redirect_uris": ["https://good.test@other.test/"]}, "user name"),
        ({"redirect_uris": [7]}, "https://"),
        ({"redirect_uris": "https://other.test/"}, "redirect_uris"),
        ({"grant_types": ["client_credentials"]}, "authorization_code"),
        ({"client_name": "x" * 20_000}, "at most"),
    ],
)
def test_unusable_metadata_is_refused_with_its_cause(gateway, metadata, cause):
    refused = register(gateway, **metadata)
    assert refused.status_code == 400
    assert cause in refused.json()["error_description"]


def test_a_host_with_a_secret_must_show_it_and_cannot_alter_its_registration(gateway):
    made = register(gateway, token_endpoint_auth_method="client_secret_post").json()
    host = Host(gateway, made["client_id"], client_secret=made["client_secret"])
    session = host.sign_in(user(gateway))
    bearer = {"Authorization": f"Bearer {made['registration_access_token']}"}

    assert host.refresh(session.refresh_token, client_secret="").json()["error"] == "invalid_client"
    assert host.refresh(session.refresh_token).status_code == 200
    assert (
        gateway.stack.http.put(made["registration_client_uri"], json={}, headers=bearer).status_code
        == 405
    )
    assert gateway.stack.http.post("/mcp", json={}, headers=bearer).status_code == 401


def test_registration_is_rate_limited_by_address(gateway):
    models.SignInAttempt.objects.all().delete()
    assert register(gateway).status_code == 201
    first = models.SignInAttempt.objects.values("name", "place").get()
    models.SignInAttempt.objects.bulk_create(models.SignInAttempt(**first) for _ in range(98))

    assert register(gateway).status_code == 201
    refused = register(gateway)
    assert (refused.status_code, refused.headers["retry-after"]) == (429, "900")


def add_by_hand(gateway, **form):
    with console(gateway.person("admin")) as browser:
        form = {"name": "Desk", "redirect_uris": REDIRECT, **form}
        page = browser.post("/admin/registry/host/add/", data=form)
    return dict(re.findall(r'id="client-(id|secret)">([^<]+)', page.text))


def test_only_hosts_that_nobody_has_used_are_pruned(gateway):
    unused, fresh, session = Host(gateway), Host(gateway), signed_in(gateway)
    ids = [unused.client_id, session.host.client_id, add_by_hand(gateway)["id"]]
    models.Host.objects.filter(client_id__in=ids).update(updated=Now() - timedelta(days=2))

    registration.delete_old()

    kept = models.Host.objects.filter(client_id__in=[*ids, fresh.client_id])
    assert set(kept.values_list("client_id", flat=True)) == {*ids[1:], fresh.client_id}
    assert session.status() == 200
    assert "add it again" in page_text(unused.page(session.person))


def test_an_admin_can_close_registration_and_add_and_remove_a_host(gateway):
    earlier, person = Host(gateway), user(gateway)
    restrict(gateway)
    server = gateway.stack.http.get("/.well-known/oauth-authorization-server").json()

    assert "registration_endpoint" not in server
    assert server["client_id_metadata_document_supported"] is False
    assert register(gateway).status_code == 403
    assert "Ask an admin" in gateway.stack.http.post("/register").json()["error_description"]
    assert "switched off" in page_text(earlier.page(person))

    added = add_by_hand(gateway, has_secret="on")
    session = Host(gateway, added["id"], client_secret=added["secret"]).sign_in(person)
    row = models.Host.objects.get(client_id=added["id"])
    assert session.status() == 200 and added["secret"] not in row.client_secret

    with console(gateway.person("admin")) as browser:
        assert "By an admin" in page_text(browser.get("/admin/registry/host/"))
        browser.post(f"/admin/registry/host/{row.pk}/delete/", data={"post": "yes"})
    assert session.status() == 401
    for kind in ("host.added", "host.removed", "host.registration_changed"):
        assert gateway.auditor.events(kind=kind)


def test_an_admin_can_name_where_hosts_may_redirect(gateway):
    earlier = Host(gateway)
    restrict(gateway, by_request="on", destinations="https://Good.test/callback\r\ncursor://")

    assert models.HostRegistration.current().destinations == ["good.test", "cursor://"]
    assert register(gateway, redirect_uris=["https://good.test/x"]).status_code == 201
    assert register(gateway, redirect_uris=["https://good.test.other.test/x"]).status_code == 400
    assert "has not allowed hosts that redirect to localhost" in page_text(
        earlier.page(user(gateway))
    )


@pytest.mark.parametrize("name", ["127.0.0.1", "localhost"])
def test_a_metadata_document_is_not_fetched_from_a_private_address(gateway, upstream, name):
    url = upstream.url.replace("http://127.0.0.1", f"https://{name}") + f"/{time.time()}.json"
    before = len(gateway.stack.output)

    page = Host(gateway, url).page(user(gateway))

    assert "could not be read" in page_text(page)
    eventually(lambda: "not known to be a public address" in gateway.stack.output[before:])


def test_a_stranger_cannot_have_a_document_fetched(gateway, upstream):
    host = Host(gateway, upstream.url.replace("http:", "https:") + "/for-a-stranger.json")

    assert host.exchange("a-code").json()["error"] == "invalid_client"
    # The toolkit leaves an address alone for a minute after a failure, and logs each failure.
    host.page(user(gateway))
    eventually(lambda: "for-a-stranger" in gateway.stack.output)
    lines = [line for line in gateway.stack.output.splitlines() if "for-a-stranger" in line]
    assert "refused by permission" in lines[0]


@override_settings(PRIVATE_HOST_METADATA=True)
def test_the_documents_of_real_hosts_are_made_acceptable(upstream):
    url = f"{upstream.url}/client.json"
    document = {
        "client_id": url,
        "client_name": "Chat",
        "redirect_uris": ["https://chat.test/callback"],
        "grant_types": [
            "authorization_code",
            "refresh_token",
            "urn:ietf:params:oauth:grant-type:jwt-bearer",
        ],
        "token_endpoint_auth_method": "private_key_jwt",
    }
    upstream.on("/client.json", document)

    assert Fetcher().fetch(url)[0] == {
        "client_id": url,
        "client_name": "Chat",
        "redirect_uris": ["https://chat.test/callback"],
        "grant_types": ["authorization_code", "refresh_token"],
    }
    for answer, cause in [
        (Response(b"", 302, {"Location": "/elsewhere"}), "HTTP 302"),
        (document | {"padding": "x" * 20_000}, "at most"),
        (document | {"client_secret": "s"}, "secret"),
    ]:
        upstream.on("/client.json", answer)
        with pytest.raises(CIMDError, match=cause):
            Fetcher().fetch(url)


@pytest.mark.parametrize("uri", ["http://127.0.0.1:99999/callback", "http://127.0.0.1:x/callback"])
def test_a_faulty_port_is_refused_for_a_host_that_an_admin_added(gateway, uri):
    gateway.publish(read(), agent=SIGN_IN)
    host = Host(gateway, add_by_hand(gateway)["id"])

    assert host.page(user(gateway), redirect_uri=uri).status_code == 400
