"""A call to an upstream with `oauth_login` goes out with a connected account, or not at all."""

import pytest

from governance.erasure import erase
from governance.key_rotation import encrypt_again
from orchestrator.models import UpstreamState
from registry.models import ConnectedAccount, Proposal
from registry.publishing.second_person_review import accept
from registry.versions import policy_in_force
from tests.support.browser import console, page_text
from tests.support.gateway import ACTOR
from tests.support.hosts import SIGN_IN, change, signed_in, user
from tests.support.issuer import PER_USER, SHARED, Issuer, account_of, connected, press
from tests.support.policies import contract, read, risky, rule, schema, write
from tests.support.rpc import rpc
from tests.support.upstream import Response


@pytest.fixture
def issuer(upstream):
    with Issuer(upstream, "/get", "/put", "/refund") as server:
        yield server


def publish(gateway, *tools, **more):
    gateway.publish(
        *(tools or [read(), write(), risky()]), **{"upstream": PER_USER, "agent": SIGN_IN, **more}
    )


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
    assert ["refused unless they connect it" in text for text in (before, after)] == [False, True]


def test_a_link_connects_the_one_of_two_accounts_that_was_refused(gateway, issuer):
    tool = write(preview={"tool": "get", "arguments": {}}, input_schema=schema())
    reads = {"read_auth": {"oauth_login": {"scope": "read"}}}
    rules = [rule("theirs", 'target.user == "x"', tools=["put"])]
    publish(gateway, read(), tool, rules=rules, upstream=PER_USER | reads)
    issuer.gives_refresh_tokens, session = False, signed_in(gateway)
    for name in ("writer", "reader"):
        issuer.connect(session.person, name, at=session.call("put")["connect_url"])
    issuer.access = {token: name for token, name in issuer.access.items() if name != "reader"}

    issuer.connect(session.person, "again", at=session.call("put")["connect_url"])

    assert session.call("put")["code"] is None
    assert issuer.served[-2:] == [("again", "/get"), ("writer", "/put")]


def test_a_batch_names_its_link_and_runs_once_its_user_has_connected(gateway, issuer):
    publish(gateway, write(input_schema=schema(n="number"), **contract(batch={"max_items": 3})))
    session, items = signed_in(gateway), [{"n": 1}, {"n": 2}]

    issuer.connect(
        session.person, "first", at=session.call("put_batch", items=items)["connect_url"]
    )

    assert session.call("put_batch", items=items)["code"] is None
    assert issuer.served == [("first", "/put")] * 2


def test_a_shared_account_outlives_the_erasure_of_its_admin_without_their_name(gateway, issuer):
    publish(gateway, upstream=SHARED)
    admin, [key] = gateway.person("admin"), policy_in_force().logins
    issuer.connect(admin, "team", at="/accounts/")

    erase(admin.name, actor=ACTOR)

    assert ConnectedAccount.objects.get(login=key).connected_by == ""
    assert gateway.bot.open().call("get")["status"] == "ok"


def test_a_key_is_not_offered_a_users_tool_or_its_batch_but_is_one_with_a_like_name(gateway):
    put = write(input_schema=schema(n="number"), **contract(batch={"max_items": 3}))
    tools = [put, read(), read("get_batch", upstream="open")]
    document = gateway.document(*tools, upstream=PER_USER)
    document["upstreams"].append({"name": "open", "url": gateway.upstream.url})
    gateway.apply(document)

    names = [tool["name"] for tool in rpc(gateway.bot, "tools/list")["result"]["tools"]]

    assert [name for name in names if not name.startswith("callwarden")] == ["get_batch"]
