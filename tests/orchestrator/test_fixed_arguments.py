"""Fixed arguments reach the upstream, bind votes, and never show the credential that they carry."""

import base64
import json
from urllib.parse import unquote

import pytest
from django.db import transaction
from django.utils import timezone
from playwright.sync_api import expect

from audit.log import person_actor
from governance.replay import compare
from orchestrator.models import Call
from plumbing.errors import Forbidden
from registry.models import Credential, PolicyVersion, Tool, Upstream
from registry.policy.compiled import Policy
from registry.policy.faults import InvalidPolicy, parse
from registry.policy.spec import PolicySpec
from registry.publishing import policy_actions
from registry.publishing.rebase import rebase_draft
from registry.upstreams.credentials import set_credential
from registry.versions import policy_in_force
from tests.support.clients import outcome, problem
from tests.support.gateway import ACTOR
from tests.support.mcp_upstreams import asked, serve_legacy
from tests.support.policies import contract, policy, read, risky, rule, schema, write
from tests.support.upstream import Response
from tests.support.waiting import eventually

VALUE = "a token/of+the=desk"
STORED, FROM_ENV = {"secret": "desk"}, {"env": "CALLWARDEN_SECRET_FROM_ENV"}
FIXED = {"sender": "desk", "token": STORED}
SENT = {"to": "a", "sender": "desk", "token": VALUE}
SHOWN = SENT | {"token": "[secret]"}
ARGUMENTS = schema(["to", "sender", "token"], to="string", sender="string", token="string")


def mail(make=write, **more):
    return make("mail", **{"input_schema": ARGUMENTS, "fixed_arguments": FIXED, **more})


@pytest.fixture(autouse=True)
def credential(gateway, upstream):
    set_credential("desk", url=upstream.url, value=VALUE, actor=ACTOR)


def test_the_credential_is_sent_and_is_nowhere_else(gateway, upstream):
    upstream.on("/mail", Response("busy", 429), lambda request: {"echo": request.json})
    task = gateway.task(mail(mask_secrets=False))
    assert task.call("mail", to="a")["data"] == {"echo": SHOWN}
    assert [request.json for request in upstream.requests] == [SENT, SENT]
    assert outcome(task.call("mail", to="a", Token=VALUE)) == "INVALID_ARGUMENTS"

    events = gateway.auditor.events(task=task.id)
    assert json.dumps(SHOWN) in json.dumps(events)
    rows = [*Call.objects.filter(task=task.id).values(), *PolicyVersion.objects.values()]
    assert VALUE not in f"{events} {rows} {task.tools()} {gateway.stack.output}"


def test_they_go_wherever_the_request_puts_an_argument(gateway, upstream):
    placed = {"key": {"in": "header", "name": "X-Key"}}
    http = {"method": "GET", "path": "/bot/{token}", "parameters": placed}
    tool = read(http=http, input_schema=schema(), fixed_arguments=FIXED | {"key": FROM_ENV})
    upstream.on("/bot/a%20token%2Fof%2Bthe%3Ddesk", lambda request: {"at": request.target})
    result = gateway.task(tool).call("get")
    [request] = upstream.requests
    assert (unquote(request.path), request.query) == (f"/bot/{VALUE}", {"sender": ["desk"]})
    assert request.headers["X-Key"] == "token-from-the-environment"
    assert result["data"] == {"at": "/bot/[secret]?sender=desk"}


def test_each_item_of_a_batch_has_them(gateway, upstream):
    task = gateway.task(mail(risky, **contract(batch={"http": {"method": "POST", "path": "/all"}})))
    held = task.hold("mail_batch", items=[{"to": "a"}, {"to": "b"}])
    [entry] = gateway.reviewer.queue()
    assert entry["arguments"] == {"items": [SHOWN, SHOWN | {"to": "b"}]}
    gateway.reviewer.approve(held, arguments={"items": [SHOWN, SHOWN | {"to": "c"}]})
    assert VALUE not in str(task.result(held))
    assert upstream.requests[0].json == {"items": [SENT, SENT | {"to": "c"}]}


@pytest.mark.parametrize(
    ("method", "listed"), [("POST", {"sender": {"in": "query"}}), ("DELETE", {})]
)
def test_a_whole_batch_keeps_fixed_parameters_in_their_place(gateway, upstream, method, listed):
    places = {"token": {"in": "header", "name": "X-Token"}, **listed}
    whole = contract(batch={"http": {"method": "POST", "path": "/all"}})
    task = gateway.task(mail(**whole, http={"method": method, "path": "/", "parameters": places}))
    assert outcome(task.call("mail_batch", items=[{"to": "a"}, {"to": "b"}])) == "ok"
    [request] = upstream.requests
    assert (request.target, request.headers["X-Token"]) == ("/all?sender=desk", VALUE)
    assert request.json == {"items": [{"to": "a"}, {"to": "b"}]}


def from_sender(sender):
    fixed = {"fixed_arguments": {"sender": sender}, **contract(batch={})}
    return risky("mail", input_schema=schema(to="string"), **fixed)


def test_a_batch_that_is_held_again_shows_what_will_be_sent(gateway, upstream):
    task = gateway.task(from_sender("desk"))
    held = task.hold("mail_batch", items=[{"to": "a"}, {"to": "b"}])
    gateway.publish(from_sender("boss"))
    gateway.reviewer.decide(held, "approve")
    [entry] = eventually(gateway.reviewer.queue)
    items = [{"to": "a", "sender": "boss"}, {"to": "b", "sender": "boss"}]
    assert (entry["revision"], entry["arguments"]) == (2, {"items": items})
    gateway.reviewer.decide(held, "approve", revision=2, arguments=entry["arguments"])
    assert outcome(task.result(held)) == "ok"
    assert [request.json for request in upstream.requests] == items


def test_an_item_that_was_sent_keeps_the_fixed_arguments_that_it_had(gateway, upstream):
    task = gateway.task(from_sender("desk"))
    held = task.hold("mail_batch", items=[{"to": "a"}, {"to": "b"}])
    published = upstream.stall("/mail")
    gateway.reviewer.approve(held)
    eventually(lambda: upstream.requests)
    gateway.publish(from_sender("boss"))
    published.set()
    [entry] = eventually(gateway.reviewer.queue)
    items = [{"to": "a", "sender": "desk"}, {"to": "b", "sender": "boss"}]
    assert entry["arguments"] == {"items": items}
    items[1]["to"] = "c"
    gateway.reviewer.decide(held, "approve", revision=entry["revision"], arguments={"items": items})
    assert outcome(task.result(held)) == "ok"
    assert [request.json for request in upstream.requests] == items


def test_mcp_webhook_and_python_tools_get_them(gateway, upstream):
    def call(tool, address, **arguments):
        gateway.apply(policy("", tool | {"http": None}, upstream=address))
        return gateway.bot.open().call("mail", **arguments)

    assert outcome(call(mail(), {"kind": "mcp", "url": serve_legacy(upstream)}, to="a")) == "ok"
    assert asked(upstream, "tools/call")[0].json["params"]["arguments"] == SENT

    key = "whsec_" + base64.b64encode(b"k" * 24).decode()
    set_credential("hooks", url=upstream.url, value=key, actor=ACTOR)
    hooks = {"kind": "webhook", "auth": {"signing": {"secret": "hooks"}}}
    call(mail(), hooks | {"urls": [f"{upstream.url}/hook"]}, to="a")
    assert upstream.sent_to("/hook")[0].json["data"] == SENT
    with pytest.raises(InvalidPolicy, match='"desk" was entered for'):
        call(mail(), hooks | {"urls": [upstream.url, "http://127.0.0.1:9"]})

    divide = mail(
        python={"function": "divide"}, input_schema=schema(amount={}), fixed_arguments={"ways": 4}
    )
    assert str(call(divide, {"kind": "python"}, amount=8)["data"]["each"]) == "2"


def test_reviewers_see_them_and_cannot_edit_them(gateway, upstream, browser):
    preview = {"tool": "get", "arguments": {"of": "sender"}}
    reader = read(input_schema=schema(of="string"), fixed_arguments={"token": STORED})
    task = gateway.task(mail(risky, summary="From {sender}", preview=preview), reader)
    held = task.hold("mail", to="b")
    eventually(lambda: gateway.reviewer.queue()[0]["preview"])
    [entry] = gateway.reviewer.queue()
    assert (entry["summary"], entry["fixed_arguments"]) == ("From desk", ["sender", "token"])
    assert upstream.sent_to("/get")[0].json == {"of": "desk", "token": VALUE}
    assert VALUE not in str(entry)

    page = browser.open(f"/approvals/{entry['call']}", gateway.reviewer)
    expect(page.get_by_text("fixed by the policy")).to_have_count(2)
    assert page.locator("textarea[name^=field-]").count() == 1
    for patch in ({"sender": "boss"}, {"sender": None}, {"token": "mine"}, {"Sender": "boss"}):
        refusal = gateway.reviewer.decide(held, "approve", arguments=patch)
        assert "by the policy" in problem(refusal, 422)
    gateway.reviewer.approve(held, arguments=entry["arguments"] | {"to": "a"})
    assert outcome(task.result(held)) == "ok"
    assert upstream.sent_to("/mail")[0].json == SENT


def test_a_vote_does_not_cover_another_fixed_value(gateway, upstream):
    def publish(sender):
        defaults = {"fixed_arguments": {"sender": sender}}
        gateway.publish(risky(), upstream={"defaults": defaults})

    publish("desk")
    task = gateway.bot.open()
    held = task.hold()
    publish("boss")
    assert gateway.reviewer.queue()[0]["arguments"] == {"sender": "desk"}
    gateway.reviewer.approve(held)
    [entry] = eventually(gateway.reviewer.queue)
    assert (entry["arguments"], upstream.requests) == ({"sender": "boss"}, [])
    gateway.reviewer.approve(held, revision=2)
    assert task.result(held)["data"] == {"echo": {"sender": "boss"}}


def test_replay_uses_the_fixed_values_of_the_policy_that_it_tries(gateway):
    since, rules = timezone.now(), [rule("not-the-boss", 'args.sender == "boss"')]
    assert outcome(gateway.task(mail(), rules=rules).call("mail", to="a")) == "ok"
    other = gateway.document(mail(fixed_arguments=FIXED | {"sender": "boss"}), rules=rules)
    [replayed] = compare(
        policy_in_force(), Policy(0, parse(PolicySpec, other)), since, timezone.now()
    )
    assert (replayed.before.verdict, replayed.after.verdict) == ("allow", "refuse")


def test_a_credential_goes_to_no_other_origin(gateway, upstream):
    task = gateway.task(mail())
    set_credential("desk", url="http://127.0.0.1:9", value=VALUE, actor=ACTOR)
    assert outcome(task.call("mail", to="a")) == "UPSTREAM_AUTH"
    assert upstream.requests == []
    Credential.objects.filter(name="desk").delete()
    with pytest.raises(InvalidPolicy, match=r'defaults\.fixed_arguments\.token: .*"desk" does not'):
        gateway.publish(read(), write(), upstream={"defaults": {"fixed_arguments": FIXED}})


def document(gateway, tool=None, default=None, on="shop", **more):
    found = gateway.document(
        read(upstream=on, fixed_arguments={"n": 1} | (tool or {}), **more),
        upstream={"defaults": {"fixed_arguments": default or {"n": 1}}},
    )
    found["upstreams"].append({"name": "other", "url": "http://127.0.0.1:9"})
    return parse(PolicySpec, found)


def test_only_an_admin_sets_or_moves_a_credential_with_a_file_or_a_rollback(gateway):
    def apply(staff, **settings):
        file = document(gateway, **settings)
        return policy_actions.apply(file, actor=person_actor(staff.name), prune=True)

    governor, both, token = gateway.governor, gateway.person("admin", "governance"), {"t": FROM_ENV}
    apply(both)
    for settings in ({"tool": token}, {"default": token}):
        with pytest.raises(Forbidden, match="admin"):
            apply(governor, **settings)
    version = apply(both, tool=token).version
    assert apply(governor, tool=token | {"n": 2}, description="Reworded.").changes
    with pytest.raises(Forbidden, match="admin"):
        apply(governor, tool=token, on="other")

    apply(both)
    with pytest.raises(Forbidden, match="credential of get"):
        policy_actions.roll_back(version, actor=ACTOR, may_set_addresses=False)


def test_an_accepted_credential_does_not_follow_a_tool_that_the_draft_has_moved(gateway):
    before, after = document(gateway), document(gateway, {"t": FROM_ENV})
    policy_actions.apply(before, actor=ACTOR, prune=True)
    Tool.objects.update(upstream=Upstream.objects.get(name="other"))
    with transaction.atomic():
        dropped = rebase_draft(policy_in_force().spec.document(), after.document())
    assert list(map(str, dropped)) == ["change tool get"]
    assert Tool.objects.get().upstream.name == "shop"


def test_only_an_admin_sets_or_moves_a_credential_in_the_console(gateway, browser):
    policy_actions.apply(document(gateway, {"t": FROM_ENV}), actor=ACTOR, prune=True)
    tool, shop = Tool.objects.get(), Upstream.objects.get(name="shop")

    def refused(staff, row, field, value):
        page = browser.open(f"/admin/registry/{row._meta.model_name}/{row.pk}/change/", staff)
        page.locator(f"#id_{field}").evaluate("(input, value) => input.value = value", value)
        with page.expect_navigation():
            page.get_by_role("button", name="Save", exact=True).click()
        saved = page.get_by_text("was changed successfully").count()
        assert saved != page.get_by_text("Only an admin can set a credential").count()
        return not saved

    governor, defaults = gateway.governor, json.dumps({"fixed_arguments": {"n": 1, "t": STORED}})
    assert refused(governor, tool, "fixed_arguments", json.dumps({"t": STORED}))
    assert refused(governor, tool, "upstream", str(Upstream.objects.get(name="other").pk))
    assert refused(governor, shop, "defaults", defaults)
    assert not refused(governor, tool, "fixed_arguments", json.dumps({"t": FROM_ENV, "n": 2}))
    assert not refused(gateway.person("admin"), shop, "defaults", defaults)
