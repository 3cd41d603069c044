"""An agent opens, reads and closes its own tasks, and no others."""

from tests.support.clients import call, ok, outcome, problem
from tests.support.policies import read, risky, write
from tests.support.waiting import eventually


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


def test_an_idle_task_closes_but_not_one_with_a_pending_call(gateway):
    waiting = gateway.task(risky(), idle_close_s=2)
    turn = waiting.hold()
    idle = gateway.bot.open()
    eventually(lambda: idle.state()["closed"])
    assert waiting.state()["closed"] is False
    assert outcome(waiting.result(turn, 0)) == "held"
