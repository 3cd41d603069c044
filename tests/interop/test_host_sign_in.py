"""Real MCP clients are given only the address of `/mcp`, and a person signs in with a browser."""

import pytest
from django.utils import timezone
from oauth2_provider.models import get_access_token_model
from playwright.sync_api import expect

from registry.models import Person
from tests.support.browser import Browser
from tests.support.certificates import Authority
from tests.support.clients import Staff
from tests.support.hosts import SIGN_IN, change
from tests.support.networks import SecureUpstream
from tests.support.oauth_clients import (
    McpRemote,
    OlderPythonClient,
    PythonClient,
    TypeScriptClient,
    allow,
    summary,
)
from tests.support.policies import policy, read, risky
from tests.support.provider import Provider

CLIENTS = [PythonClient, OlderPythonClient, TypeScriptClient, McpRemote]
PASSWORD = "a long enough password"


def for_clerks(upstream):
    """Return a policy under which a write shows that the person's role reached the gate."""
    permissions = [{"role": "clerk", "scopes": ["*:*"]}]
    return policy(upstream.url, read(), risky(), agent=SIGN_IN, permissions=permissions)


def enter_password(page, name):
    page.get_by_label("Username").fill(name)
    page.get_by_label("Password").fill(PASSWORD)
    page.keyboard.press("Enter")


def check_a_held_write(client, name, upstream, reviewer, auditor):
    assert {"get", "refund", "callwarden_wait"} <= set(client.tools())
    held = summary(client.call("refund", n=1))
    assert "pending, not executed" in held["text"]
    assert upstream.sent_to("/refund") == []

    reviewer.approve(held)
    assert not client.call("callwarden_wait", call=held["call"], seconds=30).get("isError")
    [sent] = upstream.sent_to("/refund")
    assert sent.json == {"n": 1}
    assert "Authorization" not in sent.headers
    events = auditor.events(call=held["call"])
    assert {(event["agent"], event["user"]) for event in events} == {("bot", name)}
    assert "call.succeeded" in [event["kind"] for event in events]


@pytest.mark.parametrize("kind", CLIENTS)
def test_a_client_registers_signs_in_writes_and_refreshes(gateway, upstream, browser, kind):
    gateway.apply(for_clerks(upstream))
    person = change(gateway.person(), user_role="clerk", password=PASSWORD).row
    with kind(f"{gateway.url}/mcp") as client:
        page = browser.open(client.link())
        enter_password(page, person.username)
        allow(page, client)
        check_a_held_write(client, person.username, upstream, gateway.reviewer, gateway.auditor)

        tokens = get_access_token_model().objects.filter(user=person)
        # The second round works only if the client kept the rotated refresh token.
        for number in range(2):
            assert tokens.update(expires=timezone.now())
            assert not client.call("get", n=number).get("isError")
            assert tokens.filter(expires__gt=timezone.now()).count() == 1
        assert client.links.empty()
    assert [request.json for request in upstream.sent_to("/get")] == [{"n": 0}, {"n": 1}]


def test_a_person_who_is_new_here_comes_in_by_single_sign_on(gateway, upstream, browser):
    gateway.apply(for_clerks(upstream))
    name = "clerk-by-sso"
    with Provider() as provider, McpRemote(f"{gateway.url}/mcp") as client:
        provider.claims = {"sub": name, "preferred_username": name, "groups": ["Shop Floor"]}
        page = browser.open(client.link())
        page.get_by_role("link", name="single sign-on").click()
        allow(page, client)
        check_a_held_write(client, name, upstream, gateway.reviewer, gateway.auditor)
    assert Person.objects.get(username=name).roles == []


def test_clients_name_themselves_by_a_metadata_document(own_stack, upstream, chromium, tmp_path):
    authority = Authority()
    own_stack.env |= {
        "CALLWARDEN_PRIVATE_HOST_METADATA": "yes",
        "CALLWARDEN_CA_FILE": str(authority.save(tmp_path / "ca.pem")),
    }
    own_stack.start().apply(for_clerks(upstream))
    roles = "--role", "reviewer", "--role", "auditor"
    staff = Staff(own_stack, own_stack.cli("user", "staff", *roles, "--token"))
    with (
        SecureUpstream(authority.issue("127.0.0.1")) as site,
        Provider() as provider,
        Browser(chromium, own_stack) as browser,
    ):
        for kind, callback in [
            (TypeScriptClient, "http://127.0.0.1/callback"),
            (OlderPythonClient, "http://127.0.0.1/callback"),
            (McpRemote, "http://localhost/oauth/callback"),
        ]:
            name = kind.__name__.lower()
            document = {
                "client_id": f"{site.url}/{name}.json",
                "client_name": f"Published {name}",
                # A published document cannot know which port its client will find free.
                "redirect_uris": [callback],
                "grant_types": ["authorization_code", "refresh_token"],
                "token_endpoint_auth_method": "none",
            }
            site.on(f"/{name}.json", document)
            provider.claims = {"sub": name, "preferred_username": name, "groups": ["Shop Floor"]}
            upstream.requests.clear()
            with kind(f"{own_stack.url}/mcp", document=document["client_id"]) as client:
                page = browser.open(client.link())
                page.get_by_role("link", name="single sign-on").click()
                expect(page.locator("body")).to_contain_text(document["client_name"])
                allow(page, client)
                check_a_held_write(client, name, upstream, staff, staff)
    assert "Traceback" not in own_stack.output
