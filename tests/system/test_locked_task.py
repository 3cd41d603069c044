"""When somebody holds a task's row lock, only that task waits, and not for ever."""

import threading
from concurrent.futures import ThreadPoolExecutor

import psycopg

from tests.support import health
from tests.support.clients import call, outcome, problem
from tests.support.health import in_time
from tests.support.policies import write
from tests.support.sites import Site
from tests.support.waiting import eventually

# This is more than a web process has threads or connections.
CROWD = 48
_WAITING = "SELECT count(*) FROM pg_stat_activity WHERE wait_event_type = 'Lock'"


def test_a_locked_task_holds_up_nothing_else(upstream):
    with Site() as site:
        site.stack.start()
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

        with ThreadPoolExecutor(CROWD) as threads, psycopg.connect(site.postgres.url()) as holder:
            holder.execute("SELECT FROM orchestrator_task WHERE id = %s FOR UPDATE", [task.id])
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
