"""People use their own accounts at a server with the SDK's OAuth, through real MCP clients."""

import itertools
import time
from contextlib import ExitStack

import pytest
from playwright.sync_api import expect

from orchestrator.models import Call
from registry.publishing import policy_actions
from tests.support.gateway import ACTOR
from tests.support.hosts import SIGN_IN, user
from tests.support.notebook import Notebook, sign_in_to_notebook
from tests.support.oauth_clients import (
    TIMEOUT_S,
    McpRemote,
    PythonClient,
    RpcError,
    TypeScriptClient,
    allow,
    summary,
)
from tests.support.policies import policy, read, risky, schema
from tests.support.waiting import eventually

TOOLS = [
    read("whoami", http=None, mcp={"name": "whoami"}),
    risky("add_note", http=None, mcp={"name": "add_note"}, input_schema=schema(text="string")),
]
_numbers = itertools.count(1)


@pytest.fixture
def notebook(gateway):
    with Notebook() as server:
        publish(gateway, server, *TOOLS, per="user")
        yield server
    # The notebook sees only its own tokens, and so never one that a host showed to the gateway.
    assert set(server.bearers) <= server.accounts.issued
    assert not server.accounts.reuses


@pytest.fixture
def signed_in(gateway, browser, notebook):
    """Yield a function that signs a new person in. Their client has their browser's `page`."""
    with ExitStack() as clients:

        def sign_in(kind, **options):
            client = clients.enter_context(kind(f"{gateway.url}/mcp", **options))
            client.person = user(gateway)
            client.page = browser.open(client.link(), client.person)
            return allow(client.page, client)

        yield sign_in


def publish(gateway, notebook, *tools, per):
    upstream = {"kind": "mcp", "auth": {"oauth_login": {"per": per}}}
    gateway.apply(policy(notebook.url, *tools, upstream=upstream, agent=SIGN_IN))


def connect(page, link, name):
    page.goto(link)
    page.get_by_role("button", name="Connect").click()
    sign_in_to_notebook(page, name)
    expect(page.get_by_role("button", name="Disconnect: shop")).to_be_visible()


def link_in(gateway, result):
    refused = summary(result)
    assert refused["code"] == "NOT_CONNECTED"
    link = f"{gateway.url}/account/connect/{refused['call']}"
    assert link in refused["text"]
    return link


def connected(gateway, client, name):
    connect(client.page, link_in(gateway, client.call("whoami")), name)
    return client


def said(result):
    """Return the notebook's own words, from between the tags that the gateway puts round them."""
    text = summary(result)["text"]
    assert not result.get("isError"), text
    return text.splitlines()[1]


def whoami(client):
    # The gate takes the same call over and over for a loop.
    return said(client.call("whoami", n=next(_numbers)))


def approved(gateway, client, held):
    gateway.reviewer.approve(held)
    return said(client.call("callwarden_wait", call=held["call"], seconds=30))


def import_tools(page):
    page.goto("/import/")
    page.get_by_label("Upstream").select_option(label="shop")
    page.get_by_role("button", name="Preview").click()
    page.get_by_role("button", name="Import the ticked tools").click()
    expect(page.get_by_text("Imported 2 tools")).to_be_visible()
    policy_actions.publish(actor=ACTOR)


def test_two_people_each_act_as_themselves_while_their_tokens_rotate(gateway, notebook, signed_in):
    first, second, accounts = signed_in(PythonClient), signed_in(McpRemote), notebook.accounts
    link = link_in(gateway, first.call("whoami"))
    assert second.page.goto(link).status == 403
    assert notebook.bearers == []
    connect(first.page, link, "first")
    assert first.page.url == f"{gateway.url}/account/"
    connected(gateway, second, "second")
    assert (whoami(first), whoami(second)) == ("You are first.", "You are second.")

    # The second round works only if the gateway kept the rotated refresh token.
    for count in (1, 2):
        accounts.expire("first")
        assert (whoami(first), whoami(second)) == ("You are first.", "You are second.")
        assert accounts.refreshes == {"first": count}

    accounts.revoke("second")
    link = link_in(gateway, second.call("whoami"))
    assert whoami(first) == "You are first."
    connect(second.page, link, "second")
    assert whoami(second) == "You are second."

    second.page.get_by_role("button", name="Disconnect: shop").click()
    eventually(lambda: {token.subject for token in accounts.refresh_tokens.values()} == {"first"})


@pytest.mark.parametrize("has_session", [False, True])
def test_calls_at_once_cause_one_refresh(gateway, notebook, signed_in, has_session):
    client, accounts = connected(gateway, signed_in(TypeScriptClient), "first"), notebook.accounts
    if has_session:
        assert whoami(client) == "You are first."
    accounts.expire("first")
    accounts.may_refresh.clear()

    calls = [client.begin("whoami", at_once=n) for n in range(5)]
    mine = Call.objects.filter(task__user_id=client.person.name, state__in=["queued", "running"])
    eventually(lambda: accounts.refresh_is_asked.is_set() and mine.count() == 5)
    accounts.may_refresh.set()

    assert [said(call.result(TIMEOUT_S)) for call in calls] == ["You are first."] * 5
    assert accounts.refreshes == {"first": 1}


def test_held_writes_run_once_after_their_tokens_have_ended(gateway, notebook, signed_in):
    accounts = notebook.accounts
    early = connected(gateway, signed_in(TypeScriptClient), "early")
    assert whoami(early) == "You are early."
    accounts.token_life_s = 1
    on_time = connected(gateway, signed_in(PythonClient), "on-time")
    accounts.token_life_s = 3600
    [short] = [token for token in accounts.access_tokens.values() if token.subject == "on-time"]
    held = {each: summary(each.call("add_note", text="Hello")) for each in (early, on_time)}
    accounts.expire("early")
    eventually(lambda: time.time() > short.expires_at + 1)
    assert notebook.notes == []
    notebook.bearers.clear()

    assert [approved(gateway, *each) for each in held.items()] == ["Added."] * 2

    assert notebook.notes == [("early", "Hello"), ("on-time", "Hello")]
    assert accounts.refreshes == {"early": 1, "on-time": 1}
    # The gateway was told when this one ends, so it had no need of a 401.
    assert short.token not in notebook.bearers


def test_the_python_client_is_asked_to_open_the_link_and_its_call_goes_on(signed_in):
    client = signed_in(PythonClient, opens_links=True)
    assert client.revision == "2026-07-28"

    call = client.begin("whoami")
    # The client has accepted, and calls again while the person is still signing in.
    connect(client.page, client.link(call), "first")

    assert said(call.result(TIMEOUT_S)) == "You are first."
    assert client.links.empty()


@pytest.mark.parametrize("kind", [TypeScriptClient, McpRemote])
def test_a_client_of_the_older_revision_gets_the_link_in_an_error(signed_in, kind):
    client = signed_in(kind, opens_links=True)
    assert client.revision == "2025-11-25"

    with pytest.raises(RpcError) as raised:
        client.call("whoami")

    assert raised.value.error["code"] == -32042
    [asked] = raised.value.error["data"]["elicitations"]
    assert asked["mode"] == "url" and asked["elicitationId"]
    connect(client.page, asked["url"], "first")
    assert whoami(client) == "You are first."


def test_tools_imported_with_one_persons_account_run_with_anothers(
    gateway, browser, notebook, signed_in
):
    publish(gateway, notebook, per="user")
    page = browser.open("/", gateway.person("admin", "governance"))
    connect(page, "/account/", "importer")
    import_tools(page)

    client = connected(gateway, signed_in(PythonClient), "first")
    assert said(client.call("whoami")) == "You are first."


def test_an_admin_connects_a_shared_account_and_imports_with_it(
    gateway, browser, notebook, signed_in
):
    publish(gateway, notebook, per="shared")
    page = browser.open("/", gateway.person("admin", "governance"))
    connect(page, "/accounts/", "team")
    notebook.accounts.expire("team")
    import_tools(page)

    client = signed_in(TypeScriptClient)
    assert said(client.call("whoami")) == "You are team."
    assert "You are team." in gateway.bot.open().call("whoami")["observation"]
    held = summary(client.call("add_note", text="Hello"))
    notebook.accounts.expire("team")
    assert approved(gateway, client, held) == "Added."
    assert notebook.notes == [("team", "Hello")]
    assert notebook.accounts.refreshes == {"team": 2}
