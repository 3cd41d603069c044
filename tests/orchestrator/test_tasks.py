import re
from datetime import timedelta

import pytest
from django.utils import timezone

from registry.accounts.keys import find_key, revoke_key
from tests.support.clients import Agent, call, ok, outcome, own, problem
from tests.support.gateway import ACTOR
from tests.support.policies import policy, read, risky, schema, write


def test_a_task_shows_its_scopes_budget_and_trace_id(gateway):
    task = gateway.task(read(), budget={"read": 7, "cost": "1.50"})
    state = task.state()
    assert state == task.opened
    assert (state["type"], state["trusted"], state["scopes"]) == ("support", True, ["*:*"])
    assert len(state["trace_id"]) == 32
    assert state["budget"]["calls"] == {"used": 0, "limit": 50}
    assert state["budget"]["read"] == {"used": 0, "limit": 7}
    assert state["budget"]["cost"] == {"used": "0", "limit": "1.50"}


def test_an_agent_opens_only_its_own_task_types_and_roles(gateway):
    gateway.publish(read(), agent={"roles": ["clerk"]})
    assert "It may open: support" in problem(gateway.bot.post("/tasks", {"type": "sales"}), 403)
    as_boss = {"type": "support", "user": {"role": "boss"}}
    assert "boss" in problem(gateway.bot.post("/tasks", as_boss), 403)
    assert gateway.bot.open(user={"role": "clerk"}).opened["user"]["role"] == "clerk"


def test_a_misspelled_key_is_not_ignored(gateway):
    gateway.publish(read())
    detail = problem(gateway.bot.post("/tasks", {"type": "support", "trustd": False}), 400)
    assert 'Did you mean "trusted"' in detail


def test_another_agents_task_turn_and_call_do_not_exist(gateway):
    task = gateway.task(risky())
    turn, other = task.hold(), gateway.agent("other-bot")
    for response in [
        other.get(f"/tasks/{task.id}"),
        other.get(f"/tasks/{task.id}/tools"),
        other.get(f"/turns/{turn['id']}"),
        other.post(f"/tasks/{task.id}/close"),
        other.post(task.turns, {"calls": [call("refund")]}),
        other.post(f"/calls/{turn['results'][0]['call']}/cancel"),
    ]:
        problem(response, 404)
    assert outcome(task.result(turn, wait=0)) == "held"


def test_closing_cancels_what_is_unsent_and_admits_nothing_more(gateway, upstream):
    task = gateway.task(risky())
    turn = task.hold()
    assert task.close()["closed"]
    result = task.result(turn)
    assert outcome(result) == "CANCELLED"
    assert result["effect"] == "none"
    assert "closed" in problem(task.agent.post(task.turns, {"calls": [call("refund")]}), 409)
    assert task.close()["budget"]["calls"]["used"] == 0
    assert gateway.reviewer.queue() == upstream.requests == []


def test_only_an_unsent_call_can_be_cancelled(gateway):
    task = gateway.task(risky(), write())
    held, done = task.hold()["results"][0]["call"], task.call("put")["call"]
    assert outcome(ok(task.agent.post(f"/calls/{held}/cancel"))) == "CANCELLED"
    assert "succeeded" in problem(task.agent.post(f"/calls/{done}/cancel"), 409)


@pytest.mark.parametrize("key", ["", "cwk_unknown"])
def test_a_request_needs_a_known_key(gateway, key):
    response = gateway.stack.http.post(
        "/api/v1/tasks", headers={"Authorization": f"Bearer {key}".strip()}
    )
    problem(response, 401)
    assert response.headers["www-authenticate"] == "Bearer"


def test_a_revoked_or_expired_key_stops_at_once(gateway):
    task = gateway.task(read())
    revoke_key(find_key(task.agent.key), actor=ACTOR)
    assert "revoked" in problem(task.agent.get(f"/tasks/{task.id}"), 401)
    expired = gateway.agent("bot", expires_at=timezone.now() - timedelta(seconds=1))
    assert "expired" in problem(expired.get(f"/tasks/{task.id}"), 401)
    kinds = [event["kind"] for event in gateway.auditor.events(q=task.agent.key[:12])]
    assert kinds == ["key.created", "key.revoked", "key.refused"]


def test_a_key_does_not_pass_to_the_next_agent_of_the_same_name(gateway, upstream):
    key = gateway.task(read()).agent.key
    gateway.apply(policy(upstream.url, read()) | {"agents": []})
    gateway.publish(read())
    problem(Agent(gateway.stack, key).post("/tasks", {"type": "support"}), 401)


def test_the_tool_list_holds_only_what_the_task_may_call(gateway):
    arguments = schema(**{"x-id": {"type": "string", "x-internal": True}}) | {
        "$schema": "http://json-schema.org/draft-07/schema#"
    }
    task = gateway.task(
        read("orders.get", input_schema=arguments),
        write(),
        permissions=[{"role": "*", "scopes": ["read:*"]}],
    )
    listed = ok(task.agent.get(f"/tasks/{task.id}/tools", format="anthropic"))
    assert own(listed["tools"]) == [
        {
            "name": "orders__get",
            "description": "The orders.get tool. Calls to it can run in parallel.",
            "input_schema": schema(**{"x-id": "string"}),
        }
    ]
    assert listed["footprint"]["tools"] == len(listed["tools"])
    assert "Choose from" in problem(task.agent.get(f"/tasks/{task.id}/tools", format="x"), 400)


def test_names_that_differ_only_slightly_get_distinct_stable_wire_names(gateway):
    names = ["a.b", "a_b", "a._b", "a_.b", "9lives", "café", "x" * 64 + "1", "x" * 64 + "2"]

    def wire_names(names):
        task = gateway.task(*(read(n, http={"method": "POST", "path": "/t"}) for n in names))
        tools = own(task.tools()["tools"])
        for tool in tools:
            assert task.call(tool["wire_name"])["tool"] == tool["name"]
        return {tool["name"]: tool["wire_name"] for tool in tools}

    together = wire_names(names)
    assert len(set(together.values())) == len(names)
    assert all(re.fullmatch(r"[A-Za-z_][A-Za-z0-9_-]{0,63}", name) for name in together.values())
    assert together["a_b"] == "a_b"
    assert wire_names(names[::2]).items() <= together.items()
