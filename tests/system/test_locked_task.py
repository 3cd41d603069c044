"""When somebody holds a task's row lock, only that task waits, and not for ever."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import psycopg
import pytest

from tests.support import health
from tests.support.clients import call, outcome, problem
from tests.support.health import in_time
from tests.support.policies import read, write
from tests.support.sites import Site
from tests.support.waiting import eventually

# This is more than a web process has threads or connections.
CROWD = 48
_WAITING = "SELECT count(*) FROM pg_stat_activity WHERE wait_event_type = 'Lock'"


@pytest.fixture(scope="module")
def site():
    with Site() as shared:
        shared.stack.start()
        yield shared


@contextmanager
def locked(site, task):
    with psycopg.connect(site.postgres.url()) as holder:
        holder.execute("SELECT FROM orchestrator_task WHERE id = %s FOR UPDATE", [task.id])
        yield


def test_a_locked_task_holds_up_nothing_else(site, upstream):
    with site.showing_log():
        task = health.open_task(site, upstream, write("slow", timeout_s=600))
        health.check_working(site, upstream)
        # The worker and the scheduler will each need the lock too.
        answer, running = upstream.stall("/slow"), task.turn(call("slow"), wait=0)
        eventually(lambda: upstream.sent_to("/slow"))
        lapsing, enough = task.hold("lapse"), threading.Event()

        def insist(n):
            while not enough.is_set():
                body = {"calls": [call("get", n=n)]}
                problem(in_time(task.agent.post, task.turns, body, wait=0), 503)

        with ThreadPoolExecutor(CROWD) as threads, locked(site, task):
            answer.set()
            crowd = [threads.submit(insist, n) for n in range(CROWD)]
            try:
                eventually(lambda: site.postgres.run(_WAITING))
                # The second round starts after the locked task's own deadline has passed.
                for _ in range(2):
                    assert health.is_healthy(site)
                    in_time(health.check_working, site, upstream)
                    assert health.obstacle(site) == ""
            finally:
                enough.set()
            for member in crowd:
                member.result()
            assert task.id in site.stack.output

        assert outcome(task.result(running)) == "ok"
        assert outcome(task.result(lapsing)) == "EXPIRED"
        assert upstream.sent_to("/get") == []
        assert outcome(task.call("get")) == "ok"
        assert len(upstream.sent_to("/slow")) == 1


def test_a_locked_tasks_parked_call_keeps_nobody_from_the_upstream(site, upstream):
    site.publish(upstream.url, read("slow", timeout_s=600), read(), upstream={"max_concurrency": 1})
    first, stuck, answer = site.bot.open(), site.bot.open(), upstream.stall("/slow")
    first.turn(call("slow"), wait=0)
    eventually(lambda: upstream.sent_to("/slow"))
    parked = stuck.turn(call("get", n="parked"), wait=0)
    eventually(lambda: site.postgres.has_call("parked"))
    with locked(site, stuck):
        answer.set()
        for n, task in enumerate([site.other_bot.open(), first] * 3):
            assert outcome(task.call("get", n=n)) == "ok"
    assert outcome(stuck.result(parked, health.PATIENCE_S)) == "ok"


def test_a_locked_tasks_answered_call_keeps_nobody_from_the_upstream(site, upstream):
    site.publish(upstream.url, read("slow", timeout_s=600), read(), upstream={"max_concurrency": 1})
    stuck, other, answer = site.bot.open(), site.other_bot.open(), upstream.stall("/slow")
    answered = stuck.turn(call("slow"), wait=0)
    eventually(lambda: upstream.sent_to("/slow"))
    with locked(site, stuck):
        waiting = other.turn(call("get"), wait=3)
        assert outcome(waiting["results"][0]) == "queued"
        answer.set()
        assert outcome(other.result(waiting, health.PATIENCE_S)) == "ok"
    assert outcome(stuck.result(answered, health.PATIENCE_S)) == "ok"


def test_a_locked_tasks_python_call_gives_up_its_room_with_its_lease(site, tmp_path):
    tool = write("wait", http=None, python={"function": "wait_for_file"}, timeout_s=3)
    site.publish("", tool, upstream={"kind": "python", "max_concurrency": 1})
    stuck, other, file = site.bot.open(), site.other_bot.open(), tmp_path / "go"
    stuck.turn(call("wait", file=str(file), name="started"), wait=0)
    eventually(file.with_suffix(".started").exists, health.PATIENCE_S)
    with locked(site, stuck):
        file.touch()
        waiting = other.turn(call("wait", file=str(file), name="other"), wait=0)
        assert outcome(other.result(waiting, health.PATIENCE_S)) == "ok"


def test_a_statement_that_is_given_up_does_not_stay_on_the_server(site, upstream):
    task = site.task(upstream.url, read())
    turn = task.turn(call("get"))
    with psycopg.connect(site.postgres.url()) as holder:
        holder.execute("LOCK TABLE orchestrator_turn")
        problem(task.agent.get(f"/turns/{turn['id']}"), 503)
        reading = "wait_event_type = 'Lock' AND query LIKE '%JOIN orchestrator_task%'"
        left = f"SELECT 1 FROM pg_stat_activity WHERE {reading} AND pid <> pg_backend_pid()"
        eventually(lambda: not site.postgres.run(left))
    assert outcome(task.result(turn)) == "ok"


def test_a_call_keeps_its_lease_while_its_answer_waits_to_be_recorded(site, upstream):
    task, answer = site.task(upstream.url, write("late", timeout_s=5)), upstream.stall("/late")
    turn = task.turn(call("late"), wait=0)
    eventually(lambda: upstream.sent_to("/late"))
    with locked(site, task):
        answer.set()
        outlasts = "tool = 'late' AND now() > started_at + '16 s' AND deadline > now()"
        eventually(lambda: site.postgres.has_call(outlasts), health.PATIENCE_S)
    assert outcome(task.result(turn, health.PATIENCE_S)) == "ok"
