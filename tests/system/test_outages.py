"""A running installation recovers when its services die."""

import signal
from concurrent.futures import ThreadPoolExecutor

import psutil

from tests.support.clients import Agent, Staff, call, outcome, problem
from tests.support.policies import policy, read, risky, write
from tests.support.stack import is_alive, paused
from tests.support.waiting import eventually


def test_everything_recovers_from_losing_each_service(own_stack, upstream):
    own_stack.start().apply(policy(upstream.url, read(), write(), risky()))
    task = Agent(own_stack, own_stack.cli("key", "bot")).open()
    reviewer = Staff(
        own_stack, own_stack.cli("user", "r", "--role", "reviewer", "--role", "auditor", "--token")
    )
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

    again = task.hold(n=2)
    with paused(supervisor), ThreadPoolExecutor(1) as thread:
        resent = thread.submit(task.turn, call("refund", n=2), wait=15)
        eventually(lambda: reviewer.events(task=task.id, kind="call.joined"))
        postgres = own_stack.part("postgres")
        postgres.send_signal(signal.SIGQUIT)
        eventually(lambda: not is_alive(postgres))
        for _ in range(20):
            assert "database" in problem(task.agent.post(task.turns, {"calls": [call("get")]}), 503)
        assert not own_stack.is_ready()
        assert resent.result()["results"][0]["call"] == again["results"][0]["call"]
    eventually(own_stack.is_ready)
    assert outcome(task.call("get")) == "ok"
    assert sorted(request.path for request in upstream.requests) == ["/get", "/put", "/refund"]
