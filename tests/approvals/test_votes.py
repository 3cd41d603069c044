"""A held call runs only once the right reviewers have approved it as it stands."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from django.db import connection

from tests.support.clients import outcome, outcomes, problem
from tests.support.policies import policy, read, risky, write
from tests.support.upstream import Upstream
from tests.support.waiting import eventually

FINANCE = {"name": "finance", "group": "finance"}


def test_approval_runs_a_call_once_and_asking_never_does(gateway, upstream):
    task = gateway.task(risky())
    turn = task.hold(amount=240)
    [entry] = gateway.reviewer.queue()
    assert (entry["tool"], entry["arguments"], entry["revision"]) == ("refund", {"amount": 240}, 1)
    assert outcome(task.result(turn, wait=0)) == "held"
    assert upstream.requests == []
    gateway.reviewer.approve(entry)
    eventually(lambda: upstream.requests)
    for _ in range(2):
        assert task.result(turn)["data"] == {"echo": {"amount": 240}}
    assert len(upstream.requests) == 1
    assert gateway.reviewer.queue() == []


def test_the_waiting_agent_gets_the_result(gateway):
    task = gateway.task(risky())
    with ThreadPoolExecutor() as threads:
        waiting = threads.submit(task.call, "refund")
        gateway.reviewer.approve(eventually(gateway.reviewer.queue)[0])
        assert outcome(waiting.result()) == "ok"


def test_waiting_agents_hold_no_connection_or_transaction(gateway):
    task = gateway.task(risky(), read(), budget={"calls": 500})
    with ThreadPoolExecutor(200) as threads:
        waiting = [threads.submit(task.call, "refund", n=n) for n in range(200)]
        eventually(lambda: task.state()["budget"]["write"]["used"] == 200)
        assert outcome(task.call("get")) == "ok"
        with connection.cursor() as cursor:
            cursor.execute(
                "SELECT count(*), count(*) FILTER (WHERE state = 'idle in transaction' "
                "AND state_change < now() - interval '1 s') FROM pg_stat_activity"
            )
            connections, idle_transactions = cursor.fetchone()
        task.close()
        assert {outcome(future.result()) for future in waiting} == {"CANCELLED"}
    assert connections < 60
    assert idle_transactions == 0


def test_a_rejection_reaches_the_model_and_sends_nothing(gateway, upstream):
    task = gateway.task(risky())
    turn = task.hold()
    gateway.reviewer.reject(turn, comment="Wrong order.")
    result = task.result(turn)
    assert outcome(result) == "REJECTED"
    assert result["effect"] == "none"
    assert upstream.requests == []
    assert "Wrong order." in result["observation"]
    problem(gateway.person("reviewer").decide(turn, "approve"), 409)


def test_of_reviewers_who_race_one_decides(gateway, upstream):
    task = gateway.task(risky())
    turn, reviewers = task.hold(), [gateway.person("reviewer") for _ in range(6)]
    with ThreadPoolExecutor(6) as threads:
        statuses = threads.map(lambda r: r.decide(turn, "approve").status_code, reviewers)
    assert sorted(statuses) == [200] + [409] * 5
    assert outcome(task.result(turn)) == "ok"
    assert len(upstream.requests) == 1


def test_a_vote_must_name_the_present_revision(gateway):
    turn = gateway.task(risky()).hold()
    assert "revision" in problem(gateway.reviewer.decide(turn, "approve", revision=None), 400)
    assert "revision 1" in problem(gateway.reviewer.decide(turn, "approve", revision=2), 409)


def test_a_critical_call_needs_a_written_reason(gateway):
    turn = gateway.task(risky(risk="critical")).hold()
    assert "reason" in problem(gateway.reviewer.decide(turn, "approve", comment=" "), 400)
    assert gateway.reviewer.approve(turn, comment="Checked the photo.")["state"] == "queued"


def test_only_reviewers_decide(gateway):
    turn = gateway.task(risky()).hold()
    for outsider in [gateway.bot, gateway.person("admin", "governance", "auditor")]:
        problem(outsider.get("/approvals"), 403)
        body = {"decision": "approve", "revision": 1}
        problem(outsider.post(f"/approvals/{turn['results'][0]['call']}/decision", body), 403)
    problem(gateway.reviewer.post("/tasks", {"type": "support"}), 403)


@pytest.mark.parametrize("known_by", ["name", "email"])
def test_nobody_approves_a_call_made_for_themselves(gateway, known_by):
    gateway.publish(risky())
    own = gateway.person("reviewer", email="desk@example.com")
    turn = gateway.bot.open(
        user={"id": own.name if known_by == "name" else "Desk@Example.com"}
    ).hold()
    assert own.queue() == []
    assert "made for you" in problem(own.decide(turn, "approve"), 403)
    gateway.reviewer.approve(turn)


def test_a_route_needs_its_quorum_of_distinct_people_in_its_group(gateway):
    task = gateway.task(risky(route="finance"), routes=[FINANCE | {"quorum": 2}])
    first, second = (gateway.person("reviewer", groups=["finance"]) for _ in range(2))
    turn = task.hold()
    assert gateway.reviewer.queue() == []
    problem(gateway.reviewer.decide(turn, "reject"), 403)
    first.approve(turn)
    problem(first.decide(turn, "approve"), 409)
    assert outcome(task.result(turn, wait=0)) == "held"
    second.approve(turn)
    assert outcome(task.result(turn)) == "ok"


def test_one_rejection_ends_a_call_that_another_approved(gateway):
    task = gateway.task(risky(route="two"), routes=[{"name": "two", "quorum": 2}])
    turn = task.hold()
    gateway.reviewer.approve(turn)
    gateway.person("reviewer").reject(turn)
    assert outcome(task.result(turn)) == "REJECTED"


def test_a_call_held_under_two_routes_needs_each(gateway):
    task = gateway.task(
        risky(route="finance"),
        routes=[FINANCE, {"name": "legal", "group": "legal"}],
        rules=[{"name": "r", "effect": "require_approval", "route": "legal"}],
    )
    turn = task.hold()
    assert gateway.person("reviewer", groups=["finance"]).approve(turn)["state"] == "held"
    assert gateway.person("reviewer", groups=["legal"]).approve(turn)["state"] == "queued"


def test_a_held_call_expires_at_its_deadline_and_is_never_sent(gateway, upstream):
    task = gateway.task(risky(route="brief"), routes=[{"name": "brief", "expires_s": 1}])
    turn = task.hold()
    ended = task.look(turn)
    assert outcomes(ended) == ["EXPIRED"]
    assert ended["budget"]["write"]["used"] == 0
    problem(gateway.reviewer.decide(turn, "approve"), 409)
    assert upstream.requests == []


def test_the_timeout_starts_when_the_tool_is_called(gateway):
    task = gateway.task(risky(timeout_s=1))
    turn = task.hold()
    assert outcome(task.result(turn, wait=1.2)) == "held"
    gateway.reviewer.approve(turn)
    assert outcome(task.result(turn)) == "ok"


def test_an_approved_call_passes_the_gate_again(gateway, upstream):
    task = gateway.task(risky())
    turn = task.hold()
    gateway.publish(risky(), rules=[{"name": "freeze", "effect": "deny"}])
    gateway.reviewer.approve(turn)
    ended = task.look(turn)
    assert outcomes(ended) == ["POLICY_DENIED"]
    assert ended["budget"]["write"]["used"] == 0
    assert upstream.requests == []


def test_an_unrelated_publish_does_not_void_an_approval(gateway):
    task = gateway.task(risky())
    turn = task.hold()
    gateway.publish(risky(), read())
    gateway.reviewer.approve(turn)
    assert outcome(task.result(turn)) == "ok"


@pytest.mark.parametrize("what", ["path", "risk", "timeout", "address", "reasons"])
def test_a_call_is_held_again_if_what_was_approved_has_changed(gateway, upstream, what):
    task = gateway.task(risky())
    turn = task.hold()
    [before] = gateway.reviewer.queue()
    with Upstream() as moved:
        changed = {
            "path": policy(upstream.url, risky(http={"method": "DELETE", "path": "/all"})),
            "risk": policy(upstream.url, write("refund")),
            "timeout": policy(upstream.url, risky(timeout_s=9)),
            "address": policy(moved.url, risky()),
            "reasons": policy(
                upstream.url, risky(), rules=[{"name": "r", "effect": "require_approval"}]
            ),
        }
        gateway.apply(changed[what])
        gateway.reviewer.approve(turn)
        [again] = eventually(gateway.reviewer.queue)
        assert (again["revision"], again["expires_at"]) == (2, before["expires_at"])
        assert upstream.requests == moved.requests == []
        problem(gateway.reviewer.decide(turn, "approve", revision=1), 409)
        gateway.reviewer.approve(turn, revision=2)
        assert outcome(task.result(turn)) == "ok"
