"""Processes that die or stall."""

import signal

import psutil

from orchestrator.models import Call
from tests.drill import Drill
from tests.support.clients import Agent, Staff, call, outcome, problem
from tests.support.policies import policy, read, risky, write
from tests.support.stack import is_alive, paused
from tests.support.waiting import eventually


def under_way(task, upstream, tool):
    """A turn whose one call has reached the upstream, which has not answered."""
    gate = upstream.stall(f"/{tool}")
    turn = task.turn(call(tool), wait=0)
    [request] = eventually(lambda: upstream.sent_to(f"/{tool}"))
    return turn, request, gate


def test_a_lost_lease_reruns_only_what_is_safe_to_repeat(gateway, upstream):
    tools = [read(timeout_s=3), write("set", idempotent=True, timeout_s=3), write(timeout_s=3)]
    task, turns = gateway.task(*tools), []
    for tool in tools:
        turn, request, gate = under_way(task, upstream, tool["name"])
        gateway.kill_job(request)
        gate.set()
        turns.append(turn)
        row = Call.objects.get(turn=turn["id"])
        assert (row.deadline - row.started_at).total_seconds() < 3 + 15 - 1
    results = [task.result(turn) for turn in turns]
    assert list(map(outcome, results)) == ["ok", "ok", "OUTCOME_UNKNOWN"]
    assert [len(upstream.sent_to(f"/{tool['name']}")) for tool in tools] == [2, 2, 1]
    assert len({request.headers["Idempotency-Key"] for request in upstream.sent_to("/set")}) == 1
    assert "Do not repeat it" in results[2]["observation"]


def test_a_worker_that_was_given_up_can_still_say_what_happened(gateway, upstream):
    task = gateway.task(write(timeout_s=60))
    turn, _, gate = under_way(task, upstream, "put")
    gateway.pass_deadline(turn["results"][0]["call"])
    assert outcome(task.result(turn)) == "OUTCOME_UNKNOWN"
    gate.set()
    eventually(lambda: task.result(turn)["effect"] == "done")
    assert (outcome(task.result(turn)), len(upstream.requests)) == ("ok", 1)


def test_a_write_that_timed_out_after_it_was_sent_is_unknown(gateway, upstream):
    upstream.stall("/put")
    result = gateway.task(write(timeout_s=1)).call("put")
    assert (outcome(result), result["error"]["retryable"], len(upstream.requests)) == (
        "OUTCOME_UNKNOWN",
        False,
        1,
    )


def test_everything_recovers_from_losing_each_service(own_stack, upstream):
    own_stack.start().apply(policy(upstream.url, read(), write(), risky()))
    task = Agent(own_stack, own_stack.cli("key", "bot")).open()
    reviewer = Staff(own_stack, own_stack.cli("user", "r", "--role", "reviewer", "--token"))
    # Paused, the supervisor restarts nothing, so each outage lasts as long as the test needs.
    supervisor = psutil.Process(own_stack.process.pid)

    # The last vote is in, and its job is lost before any worker sees it.
    held = task.hold()
    with paused(own_stack.part("worker")):
        reviewer.approve(held)
        with paused(supervisor):
            own_stack.part("valkey").kill()
            own_stack.part("worker").kill()
            queued = task.turn(call("put"), wait=0)
    assert [outcome(task.result(turn, 60)) for turn in (held, queued)] == ["ok", "ok"]

    with paused(supervisor):
        postgres = own_stack.part("postgres")
        postgres.send_signal(signal.SIGQUIT)
        eventually(lambda: not is_alive(postgres))
        for _ in range(20):
            assert "database" in problem(task.agent.post(task.turns, {"calls": [call("get")]}), 503)
        assert not own_stack.is_ready()
    eventually(own_stack.is_ready)
    assert outcome(task.call("get")) == "ok"
    assert sorted(request.path for request in upstream.requests) == ["/get", "/put", "/refund"]


def test_a_short_drill(own_stack, upstream):
    report = Drill(own_stack, upstream, writes=150, seconds_between_kills=1.5).run()
    assert report.broken_promises == {}
    assert set(report.kills) == {"web", "job", "worker", "valkey", "flush", "postgres"}
