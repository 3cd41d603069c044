"""A person who signs in from their host has a task, a role and a page of their own."""

import pytest
from django.utils import timezone

from governance.erasure import erase
from governance.replay import compare
from orchestrator.mcp import rolling_tasks
from orchestrator.models import Call, RollingTask, Task
from registry.models import Proposal
from registry.policy.compiled import Policy
from registry.policy.faults import parse
from registry.policy.spec import PolicySpec
from registry.publishing.second_person_review import accept
from registry.versions import policy_in_force
from tests.support.admin_forms import save
from tests.support.browser import console, page_text
from tests.support.gateway import ACTOR
from tests.support.hosts import SIGN_IN, Host, change, signed_in, user
from tests.support.issuer import press
from tests.support.policies import DESK, contract, read, risky, rule, schema, write
from tests.support.rpc import TASKS, rpc
from tests.support.stack import paused
from tests.support.waiting import eventually

BY_ROLE = [{"role": "*", "scopes": ["read:*"]}, {"role": "clerk", "scopes": ["write:*"]}]
PAGE, PUT = read("page", returns_untrusted=True), write(risk="medium")
MAY_CLEAR = SIGN_IN | {"may_clear_distrust": True}


def task_of(session):
    return RollingTask.objects.get(person=session.person.row).task


def own_page(session):
    with console(session.person) as browser:
        return page_text(browser.get("/account/"))


def test_their_role_decides_their_tools_and_a_new_one_counts_at_once(gateway):
    gateway.publish(read(), write(), permissions=BY_ROLE, budget={"calls": 2}, agent=SIGN_IN)
    clerk, guest = signed_in(gateway), signed_in(gateway, "")
    assert (clerk.tools(), guest.tools()) == (["get", "put"], ["get"])
    assert guest.call("get")["code"] is None

    change(clerk.person, user_role="")
    change(guest.person, user_role="clerk")

    assert clerk.call("put")["code"] == "PERMISSION_DENIED"
    assert [guest.call("put", n=n)["code"] for n in (1, 2)] == [None, "BUDGET_EXHAUSTED"]


def test_the_log_names_them_and_they_cannot_approve_their_own_call(gateway, upstream):
    gateway.publish(risky(), agent=SIGN_IN)
    session = signed_in(gateway, "clerk", "reviewer")
    held, name = session.call("refund"), session.person.name
    assert "refund" in own_page(session)

    # Neither a new name nor a task that has not followed it yet makes them somebody else.
    type(session.person.row).objects.filter(pk=session.person.row.pk).update(username=f"{name}-2")
    assert session.person.queue() == []
    assert (
        session.person.post(
            f"/approvals/{held['call']}/decision", {"decision": "approve", "revision": 1}
        ).status_code
        == 403
    )

    gateway.reviewer.approve(*gateway.reviewer.queue())
    assert session.wait(held)["status"] == "ok"
    assert len(upstream.requests) == 1
    [event] = gateway.auditor.events(call=held["call"], kind="call.held")
    assert (event["user"], event["detail"]["host"]) == (name, "Desk")


def test_one_persons_distrust_and_budget_are_their_own_and_outlive_reconnecting(gateway):
    gateway.publish(PAGE, PUT, budget={"read": 1}, agent=SIGN_IN)
    first, second = signed_in(gateway), signed_in(gateway)
    first.call("page")

    press(first.person, "/disconnect")
    again = Host(gateway).sign_in(first.person)

    assert again.call("put")["code"] == "UNTRUSTED_CONTEXT"
    assert again.call("page", n=2)["code"] == "BUDGET_EXHAUSTED"
    assert [second.call(tool)["code"] for tool in ("put", "page")] == [None, None]
    assert rpc(gateway.bot, "tools/call", name="put")["result"]["isError"] is False


def test_nobody_reaches_another_callers_task(gateway):
    gateway.publish(risky(), agent=SIGN_IN)
    owner, other, bot = signed_in(gateway), signed_in(gateway), gateway.bot
    turn = rpc(owner, "tools/call", name="refund", extensions=TASKS)["result"]["taskId"]
    task, call = task_of(owner).id, Call.objects.get(turn=turn).id

    for stranger in (other, bot):
        assert "error" in rpc(
            stranger, "tools/call", name="refund", meta={"callwarden/task": str(task)}
        )
        for method in ("tasks/get", "tasks/cancel"):
            assert "error" in rpc(stranger, method, taskId=turn, extensions=TASKS)
    assert "error" in rpc(owner, "tools/list", headers={"Callwarden-Task": bot.open().id})
    assert other.wait({"call": str(call)})["code"] == "INVALID_ARGUMENTS"
    for path in (f"/tasks/{task}", f"/turns/{turn}"):
        assert bot.get(path).status_code == 404
    for path in (f"/tasks/{task}/close", f"/calls/{call}/cancel"):
        assert bot.post(path).status_code == 404
    assert bot.post(f"/tasks/{task}/turns", {"calls": [{"tool": "refund"}]}).status_code == 404
    with console(other.person) as browser:
        browser.post(f"/account/calls/{call}/withdraw")
    assert "refund" not in own_page(other)
    assert Call.objects.get(task=task).state == "held"


def test_they_can_withdraw_a_waiting_call(gateway, upstream):
    gateway.publish(risky(), agent=SIGN_IN)
    session = signed_in(gateway)
    held = session.call("refund")

    press(session.person, "/withdraw")

    assert "Its user withdrew it" in session.wait(held)["text"]
    assert gateway.reviewer.queue() == upstream.requests == []


@pytest.mark.parametrize(
    ("fields", "state"), [({"is_active": False}, "cancelled"), ({"user_role": ""}, "refused")]
)
def test_a_held_call_does_not_outlive_its_persons_right_to_it(gateway, upstream, fields, state):
    gateway.publish(risky(), permissions=BY_ROLE, agent=SIGN_IN)
    session = signed_in(gateway)
    held = session.call("refund")

    # This leaves the held call in a task that is no longer their rolling one.
    rolling_tasks.reset(RollingTask.objects.get(person=session.person.row), actor=ACTOR)
    change(session.person, **fields)
    for entry in gateway.reviewer.queue():
        gateway.reviewer.approve(entry)

    eventually(lambda: Call.objects.get(id=held["call"]).state == state)
    assert upstream.requests == []


@pytest.mark.parametrize(
    "policy", [{"agent": SIGN_IN}, {"agent": MAY_CLEAR, "always_untrusted": True}]
)
def test_distrust_stays_unless_the_policy_lets_them_clear_it(gateway, policy):
    gateway.publish(PAGE, PUT, **policy)
    session = signed_in(gateway)
    session.call("page")

    with console(session.person) as browser:
        browser.post(f"/account/tasks/{task_of(session).id}/clear")

    assert "Clear distrust" not in own_page(session)
    assert session.call("put")["code"] == "UNTRUSTED_CONTEXT"


def test_clearing_distrust_keeps_the_budget_and_unfinished_writes(gateway, upstream):
    gateway.publish(PAGE, PUT, budget={"read": 1}, on_untrusted="require_approval", agent=MAY_CLEAR)
    session = signed_in(gateway)
    session.call("page")
    held = session.call("put", n=1)
    with console(signed_in(gateway).person) as other:
        other.post(f"/account/tasks/{task_of(session).id}/clear")
    assert "start a new conversation" in own_page(session)

    assert "Start a new conversation" in page_text(press(session.person, "/clear"))

    assert session.call("page", n=2)["code"] == "BUDGET_EXHAUSTED"
    assert session.call("put", n=1)["call"] == held["call"]
    [entry] = gateway.reviewer.queue()
    assert entry["trusted"] is False
    gateway.reviewer.approve(entry)
    assert session.wait(held)["status"] == session.call("put", n=2)["status"] == "ok"
    assert [each.json for each in upstream.requests if each.path == "/put"] == [{"n": 1}, {"n": 2}]
    [event] = gateway.auditor.events(kind="task.distrust_cleared", user=session.person.name)
    assert event["actor"] == f"person:{session.person.name}"


def _as_mcp_task(session, call):
    turn = str(Call.objects.get(id=call["call"]).turn_id)
    return rpc(session, "tasks/get", taskId=turn, extensions=TASKS)


READERS = {
    "wait": lambda session, whole, _: session.wait(whole),
    "page": lambda session, whole, _: session.call("callwarden_read_result", call=whole["call"]),
    "wait for a page": lambda session, _, page: session.wait(page),
    "MCP task": lambda session, whole, _: _as_mcp_task(session, whole),
}


@pytest.mark.parametrize("reader", READERS)
def test_an_old_untrusted_result_distrusts_the_task_again(gateway, reader):
    gateway.publish(PAGE, PUT, agent=MAY_CLEAR)
    session = signed_in(gateway)
    whole = session.call("page", said="anything " * 5000)
    page = session.call("callwarden_read_result", call=whole["call"])
    assert f"{gateway.url}/account/" in session.call("put")["text"]
    press(session.person, "/clear")
    assert session.call("put")["code"] is None

    assert "anything" in str(READERS[reader](session, whole, page))

    assert session.call("put", n=2)["code"] == "UNTRUSTED_CONTEXT"


def test_a_replay_clears_distrust_where_its_policy_would_have_allowed_that(gateway):
    gateway.publish(PAGE, PUT, agent=MAY_CLEAR)
    session, since = signed_in(gateway), timezone.now()
    session.call("page")
    press(session.person, "/clear")
    assert session.call("put")["code"] is None

    def changed(agent):
        candidate = Policy(0, parse(PolicySpec, gateway.document(PAGE, PUT, agent=agent)))
        found = compare(policy_in_force(), candidate, since, timezone.now())
        return [(each.before.verdict, each.after.verdict) for each in found][-1]

    assert changed(MAY_CLEAR) == ("allow", "allow")
    assert changed(SIGN_IN) == ("allow", "refuse")


def test_a_replay_judges_a_call_by_the_role_that_its_person_had(gateway):
    gateway.publish(write(), permissions=BY_ROLE, agent=SIGN_IN)
    session, since, policy = signed_in(gateway), timezone.now(), policy_in_force()
    session.call("put")
    change(session.person, user_role="")
    session.call("put", n=2)

    replayed = compare(policy, policy, since, timezone.now())

    assert [each.before.verdict for each in replayed] == ["allow", "refuse"]


def test_no_grant_spans_a_clearing(gateway):
    ask = rule("ask", "true", "require_approval", tools=["put"], route="desk")
    tool = write(input_schema=schema(["amount"], amount="number"))
    gateway.publish(PAGE, tool, rules=[ask], routes=[DESK], agent=MAY_CLEAR)
    session = signed_in(gateway)
    gateway.reviewer.grant(session.call("put", amount=1), amount={"max": 20})

    # Otherwise the scheduler might end the grant first.
    with paused(gateway.stack.part("scheduler")):
        session.call("page")
        press(session.person, "/clear")
        assert session.call("put", amount=2)["state"] == "held"
    session.call("page", n=2)
    steered = session.call("put", amount=19)
    press(session.person, "/clear")
    gateway.reviewer.grant(session.call("put", amount=5), amount={"max": 20})

    assert Call.objects.get(id=steered["call"]).state == "held"


def test_a_key_that_names_a_person_gets_neither_their_cache_nor_their_session(gateway, upstream):
    gateway.publish(read(cache_ttl_s=600), agent=SIGN_IN)
    session = signed_in(gateway)
    session.call("get")
    named = gateway.bot.open(user={"id": session.person.name, "role": "clerk"})

    named.call("get")

    assert len(upstream.requests) == 2
    assert Task.objects.get(id=named.id).session_owner("user") != task_of(session).session_owner(
        "user"
    )


def test_under_second_person_review_a_user_role_waits(gateway):
    person = user(gateway, "clerk").row
    gateway.apply(gateway.document(read()) | {"governance": {"four_eyes": True}})
    with console(gateway.person("admin")) as browser:
        save(browser, person, user_role="lead")
    person.refresh_from_db()
    assert person.user_role == "clerk"

    accept(Proposal.objects.open().get().pk, gateway.governor.row)

    person.refresh_from_db()
    assert person.user_role == "lead"


def test_without_a_role_they_get_only_their_own_page(gateway):
    gateway.publish(read(), agent=SIGN_IN)
    session = signed_in(gateway)
    with console(gateway.governor) as browser:
        browser.post("/kill-switch/", data={"target": "agent bot", "reason": "An inside matter."})
        assert "An inside matter." in browser.get("/").text

    with console(session.person) as browser:
        assert browser.get("/").headers["location"] == "/account/"
    page = own_page(session)
    assert "Desk" in page and f"{gateway.url}/mcp" in page and "An inside matter." not in page


def test_erasing_them_ends_their_sign_ins(gateway):
    gateway.publish(read(), agent=SIGN_IN)
    session = signed_in(gateway)
    session.call("get")

    assert erase(session.person.name, actor=ACTOR).tasks == 1
    assert session.status() == 401


@pytest.mark.parametrize(
    ("role", "agent"),
    [
        ("clerk", {}),
        ("", SIGN_IN | {"roles": ["staff"]}),
        ("clerk", SIGN_IN | {"roles": ["staff"]}),
    ],
    ids=["no sign_in", "no role", "another role"],
)
def test_a_held_call_does_not_run_once_the_policy_shuts_its_person_out(gateway, role, agent):
    gateway.publish(risky(), agent=SIGN_IN)
    held = signed_in(gateway, role).call("refund")
    [entry] = gateway.reviewer.queue()

    gateway.publish(risky(), agent=agent)
    decision = {"decision": "approve", "revision": entry["revision"]}
    gateway.reviewer.post(f"/approvals/{held['call']}/decision", decision)

    eventually(lambda: Call.objects.get(id=held["call"]).code == "PERMISSION_DENIED")
    assert gateway.upstream.requests == []


def test_a_batch_that_joined_an_untrusted_result_distrusts_a_cleared_task_again(gateway):
    add = write(
        "add",
        input_schema=schema(n="number"),
        returns_untrusted=True,
        **contract(batch={"max_items": 3}),
    )
    gateway.publish(add, write(risk="medium"), agent=SIGN_IN | {"may_clear_distrust": True})
    session = signed_in(gateway)
    session.call("add", n=4711)
    batch = session.call("add_batch", items=[{"n": 4711}])
    press(session.person, "/clear")

    assert "4711" in session.wait(batch)["text"]
    assert session.call("put")["code"] == "UNTRUSTED_CONTEXT"
    assert len(gateway.upstream.requests) == 1


@pytest.mark.parametrize("first", ["old", "new"])
def test_erasing_either_name_of_a_renamed_person_deletes_their_calls_and_names_the_other(
    gateway, first
):
    gateway.publish(read(), agent=SIGN_IN)
    session = signed_in(gateway)
    made = session.call("get", about="a private matter")
    names = {"old": session.person.name, "new": f"{session.person.name}-renamed"}
    change(session.person, username=names["new"])

    erased = erase(names.pop(first), actor=ACTOR)

    [other] = names.values()
    assert f"Erase that too: {other}." in str(erased) and not erased.is_complete
    assert not Call.objects.filter(id=made["call"]).exists()
    assert erase(other, actor=ACTOR).is_complete
    assert "a private matter" not in str(gateway.auditor.events(call=made["call"]))


def test_a_call_with_a_leavers_token_is_on_the_record(gateway):
    gateway.publish(read(), agent=SIGN_IN)
    session = signed_in(gateway)
    change(session.person, is_active=False)

    assert session.status() == 401
    assert "host.refused" in [e["kind"] for e in gateway.auditor.events(user=session.person.name)]
