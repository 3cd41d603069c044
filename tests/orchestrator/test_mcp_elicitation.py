"""A host that can open a link is asked to, when its user has to connect an account."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from django.db import transaction

from plumbing.db.sql import execute, fetch
from registry.models import ConnectedAccount
from tests.support.hosts import SIGN_IN, signed_in
from tests.support.issuer import PER_USER, Issuer
from tests.support.policies import write
from tests.support.rpc import post_rpc, rpc
from tests.support.waiting import eventually

OPENS_LINKS = {"elicitation": {"url": {}}}
MODERN = {"io.modelcontextprotocol/clientCapabilities": OPENS_LINKS}
ACCEPTED = {"connect": {"action": "accept"}}
_WAITERS = "SELECT 1 FROM pg_locks WHERE relation = %s::regclass AND NOT granted"
EACH_PATH = pytest.mark.parametrize("meta", [{}, {"progressToken": 1}], ids=["fast path", "SDK"])


@pytest.fixture
def issuer(upstream):
    with Issuer(upstream, "/put") as server:
        yield server


@pytest.fixture
def session(gateway):
    gateway.publish(write(), upstream=PER_USER, agent=SIGN_IN)
    return signed_in(gateway)


def put(session, meta, **more):
    return rpc(session, "tools/call", name="put", meta=MODERN | meta, **more)["result"]


@EACH_PATH
@pytest.mark.parametrize("had_account", [False, True])
def test_a_modern_host_opens_the_link_and_its_retry_runs(issuer, session, meta, had_account):
    if had_account:
        issuer.connect(session.person, "first")
        issuer.end_all_tokens()

    asked = put(session, meta)
    params = asked["inputRequests"]["connect"]["params"]
    issuer.connect(session.person, "first", at=params["url"])
    retried = put(session, meta, requestState=asked["requestState"], inputResponses=ACCEPTED)

    assert (asked["resultType"], params["mode"]) == ("input_required", "url")
    assert (retried["isError"], issuer.served) == (False, [("first", "/put")])


def test_a_host_that_declines_is_not_asked_again(session):
    declined = {"connect": {"action": "decline"}}
    told = put(session, {}, requestState=put(session, {})["requestState"], inputResponses=declined)
    assert told["_meta"]["callwarden/result"]["code"] == "NOT_CONNECTED"


def test_a_request_that_waited_for_the_account_runs_nothing_itself(issuer, session):
    asked = put(session, {})
    url = asked["inputRequests"]["connect"]["params"]["url"]
    more = {"requestState": asked["requestState"], "inputResponses": ACCEPTED}

    # Its look for the account waits at this lock, which shows that it has come before the account.
    with ThreadPoolExecutor(1) as thread:
        with transaction.atomic():
            execute(f"LOCK TABLE {ConnectedAccount._meta.db_table}", [])
            retry = thread.submit(put, session, {}, **more)
            eventually(lambda: fetch(_WAITERS, [ConnectedAccount._meta.db_table]))
        issuer.connect(session.person, "first", at=url)
        waited = retry.result()

    assert (waited["resultType"], issuer.served) == ("input_required", [])
    assert put(session, {}, requestState=waited["requestState"])["isError"] is False


@EACH_PATH
def test_an_older_host_can_send_a_write_again_once_its_user_has_reconnected(issuer, session, meta):
    issuer.connect(session.person, "first")
    issuer.end_all_tokens()
    old = {"revision": "2025-11-25", "headers": {"mcp-session-id": "opens-links-1"}, "meta": meta}

    [asked] = rpc(session, "tools/call", name="put", **old)["error"]["data"]["elicitations"]
    issuer.connect(session.person, "first", at=asked["url"])

    assert rpc(session, "tools/call", name="put", **old)["result"]["isError"] is False


@pytest.mark.parametrize("capabilities", [OPENS_LINKS, {"elicitation": {}}])
def test_an_older_host_gets_the_error_only_if_it_said_that_it_opens_links(session, capabilities):
    old = {"revision": "2025-11-25"}
    about = {"protocolVersion": "2025-11-25", "clientInfo": {"name": "tests", "version": "1"}}
    started = post_rpc(session, "initialize", capabilities=capabilities, **about, **old)
    headers = {name: value for name, value in started.headers.items() if name == "mcp-session-id"}

    reply = rpc(session, "tools/call", name="put", headers=headers, **old)

    if capabilities == OPENS_LINKS:
        assert reply["error"]["code"] == -32042
        assert "/account/connect/" in reply["error"]["data"]["elicitations"][0]["url"]
    else:
        assert headers == {} and "/account/connect/" in reply["result"]["content"][0]["text"]
