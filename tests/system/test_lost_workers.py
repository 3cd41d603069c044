"""The calls of a worker that stops, dies or freezes end soon, and block nobody."""

import contextlib
import itertools
import os
import shlex
import signal
import threading

import psutil
import pytest

from tests import stdio_commands
from tests.support import health
from tests.support.certificates import Authority
from tests.support.clients import call, ok, outcome, outcomes, problem
from tests.support.mcp_upstreams import sample_folder
from tests.support.networks import SecureUpstream
from tests.support.policies import read, write
from tests.support.processes import crash, frozen
from tests.support.sdk_process import is_listening
from tests.support.sites import Site
from tests.support.waiting import eventually

LONG = (write("save", timeout_s=600), read("look", timeout_s=600), read())
NOT_DONE = {"effect": "none", "note": "The shop has no trace of it."}


@pytest.fixture(scope="module")
def site():
    """Yield a site that has no worker, so that each test can run its own."""
    with Site() as shared:
        shared.stack.cli("migrate")
        with shared.serving(), shared.running("scheduler"):
            eventually(lambda: is_listening(shared.stack.port))
            yield shared


@contextlib.contextmanager
def worker(site, **settings):
    with site.running("worker", CALLWARDEN_DRAIN_S="1", **settings) as running:
        yield running
        running.stop()


def start_calls(site, upstream, *names):
    """Start a call to each tool, and return a function for each that gives its result."""
    results = []
    for name in names:
        task = site.bot.open()
        turn = task.turn(call(name), wait=0)
        eventually(lambda name=name: upstream.sent_to(f"/{name}"))
        results.append(lambda task=task, turn=turn: task.result(turn, health.PATIENCE_S))
    return results


def settle_as_not_done(site, result):
    return site.staff.post(f"/outcomes/{result['call']}/settlement", NOT_DONE)


def test_restarting_everything_ends_long_calls_at_once(upstream):
    with Site() as site:
        site.stack.start()
        site.publish(upstream.url, *LONG, upstream={"max_concurrency": 2})
        for path in ("/save", "/look"):
            upstream.stall(path)
        saved, looked = start_calls(site, upstream, "save", "look")
        site.stack.stop()
        upstream.on("/look", "found")
        site.stack.start()
        assert outcome(saved()) == "OUTCOME_UNKNOWN"
        assert looked()["data"] == "found"
        assert outcome(site.bot.open().call("get")) == "ok"
    assert sorted(r.path for r in upstream.requests) == ["/get", "/look", "/look", "/save"]


def test_a_worker_that_is_told_to_stop_finishes_its_calls_and_takes_no_more(site, upstream):
    site.publish(upstream.url, *LONG)
    answer = upstream.stall("/save")
    with site.running("worker") as leaving:
        [saved] = start_calls(site, upstream, "save")
        # A worker that has only just started is an obstacle too.
        health.wait_for_recovery(site)
        leaving.process.terminate()
        health.wait_for_obstacle(site, "worker")
        task = site.bot.open()
        # This is longer than a silent worker takes to count as lost.
        waiting = task.turn(call("get"), wait=15)
        assert outcome(waiting["results"][0]) == "queued"
        assert ok(site.staff.get("/outcomes"))["results"] == []
        answer.set()
        assert outcome(saved()) == "ok"
        assert leaving.process.wait(health.PATIENCE_S) == 0
    with worker(site):
        assert outcome(task.result(waiting, health.PATIENCE_S)) == "ok"
    assert [request.path for request in upstream.requests] == ["/save", "/get"]


def test_a_signal_to_a_workers_group_lets_its_python_calls_finish(site, tmp_path):
    tool = write("wait", http=None, python={"function": "wait_for_file"})
    task, file = site.task("", tool, upstream={"kind": "python"}), tmp_path / "go"
    with site.running("worker") as leaving:
        turn = task.turn(call("wait", file=str(file), name="started"), wait=0)
        eventually(file.with_suffix(".started").exists, health.PATIENCE_S)
        health.wait_for_recovery(site)
        os.killpg(leaving.process.pid, signal.SIGTERM)
        health.wait_for_obstacle(site, "worker")
        file.touch()
        assert outcome(task.result(turn, health.PATIENCE_S)) == "ok"


def test_a_killed_worker_is_noticed_by_its_heartbeat(site, upstream):
    site.publish(upstream.url, *LONG, read("peek", timeout_s=10), upstream={"max_concurrency": 3})
    for path in ("/save", "/look", "/peek"):
        upstream.stall(path)
    with site.running("worker") as lost:
        saved, looked, peeked = start_calls(site, upstream, "save", "look", "peek")
        crash(lost.process)
    upstream.on("/peek", "found")
    with worker(site):
        assert outcome(saved()) == "OUTCOME_UNKNOWN"
        # For all that anybody knows, the worker is only frozen and could still send it.
        problem(settle_as_not_done(site, saved()), 409)
        assert (outcome(looked()), looked()["error"]["retryable"]) == ("UNAVAILABLE", True)
        assert peeked()["data"] == "found"
        # These are answered only if all three run at once.
        together = threading.Barrier(3, timeout=20)
        upstream.on("/get", lambda request: together.wait())
        assert outcomes(site.bot.open().turn(*(call("get", n=n) for n in range(3)))) == ["ok"] * 3
    first, again = upstream.sent_to("/peek")
    assert again.started - first.started > 10
    assert len(upstream.sent_to("/save")) == len(upstream.sent_to("/look")) == 1


def test_an_idempotent_write_is_not_ended_while_a_frozen_worker_could_send_it(site, upstream):
    site.publish(upstream.url, write("set", timeout_s=600, idempotent=True))
    answer, task = upstream.stall("/set"), site.bot.open()
    with worker(site) as sleeper:
        turn = task.turn(call("set"), wait=0)
        eventually(lambda: upstream.sent_to("/set"))
        with frozen(sleeper.process):
            is_lost = "tool = 'set' AND (worker = '(lost)' OR state <> 'running')"
            eventually(lambda: site.postgres.has_call(is_lost), health.PATIENCE_S)
            assert outcome(task.result(turn, 0)) == "running"
            answer.set()
        assert outcome(task.result(turn, health.PATIENCE_S)) == "ok"
    assert len(upstream.sent_to("/set")) == 1


def test_a_frozen_worker_that_wakes_clears_up_its_write(site, upstream):
    site.publish(upstream.url, *LONG)
    answer = upstream.stall("/save")
    with worker(site) as sleeper:
        [saved] = start_calls(site, upstream, "save")
        with frozen(sleeper.process):
            health.wait_for_obstacle(site, "worker")
            assert outcome(saved()) == "OUTCOME_UNKNOWN"
            answer.set()
        eventually(lambda: outcome(saved()) == "ok")
        health.wait_for_recovery(site)
        assert outcome(site.bot.open().call("get")) == "ok"
    assert len(upstream.sent_to("/save")) == 1


def test_a_frozen_worker_that_wakes_sends_nothing_after_the_deadline(site, tmp_path):
    authority = Authority()
    # Until this server is entered, it takes connections and leaves their handshakes waiting.
    upstream = SecureUpstream(authority.issue("127.0.0.1"))
    port = int(upstream.url.rpartition(":")[2])
    task = site.task(upstream.url, write(timeout_s=4), read())
    with worker(site, CALLWARDEN_CA_FILE=str(authority.save(tmp_path / "ca.pem"))) as sleeper:

        def is_connected():
            connections = psutil.Process(sleeper.process.pid).net_connections("tcp")
            return any(each.raddr and each.raddr.port == port for each in connections)

        turn = task.turn(call("put"), wait=0)
        eventually(is_connected)
        with contextlib.ExitStack() as serving:
            with frozen(sleeper.process):
                serving.enter_context(upstream)
                result = task.result(turn, 45)
                assert outcome(result) == "OUTCOME_UNKNOWN"
                eventually(lambda: settle_as_not_done(site, result).status_code == 200)
            eventually(lambda: not is_connected())
            assert outcome(task.call("get")) == "ok"
    assert [request.path for request in upstream.requests] == ["/get"]
    assert task.result(turn)["effect"] == "none"


def test_a_sessions_calls_reach_the_worker_that_holds_it(site, monkeypatch):
    sample_folder(site.stack)
    command = stdio_commands.sample(site.stack.data_dir)
    monkeypatch.setitem(site.stack.env, "CALLWARDEN_STDIO_COMMANDS", shlex.join(command))
    reply = read("reply", http=None, mcp={"name": "reply"})
    site.publish("", reply, upstream={"kind": "mcp", "command": command})
    numbers, holders = itertools.count(), {}

    def servers_of(task, calls=8):
        """Return the processes that answer a task's calls, and the flags of their answers."""
        turn = task.turn(*(call("reply", n=next(numbers)) for _ in range(calls)), wait=45)
        assert outcomes(turn) == ["ok"] * calls
        results = turn["results"]
        return {r["data"]["pid"] for r in results}, [flag for r in results for flag in r["flags"]]

    def holder_of(server):
        ancestors = {process.pid for process in psutil.Process(server).parents()}
        [holder] = [each for each in workers if each.process.pid in ancestors]
        return holder

    def both_hold_a_session():
        task = site.bot.open(user={"id": f"user-{next(numbers)}"})
        [server], _ = servers_of(task)
        holders[holder_of(server)] = task, server
        return len(holders) == 2

    with worker(site) as lost, worker(site) as survivor:
        workers = (lost, survivor)
        eventually(both_hold_a_session)
        for task, server in [*holders.values()] * 3:
            assert servers_of(task) == ({server}, [])

        crash(lost.process)
        task, _ = holders[lost]
        [successor], flags = servers_of(task, calls=1)
        assert (holder_of(successor), flags) == (survivor, ["session_replaced"])
        assert servers_of(task) == ({successor}, [])
        task, server = holders[survivor]
        assert servers_of(task) == ({server}, [])
