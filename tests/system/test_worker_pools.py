"""Calls that wait on the network cost a thread, and only Python tools cost a process."""

import json
import subprocess
import sys

import psutil
import pytest

from benchmarks.calls.usage import connections
from tests.support.clients import Agent, call, outcome, outcomes
from tests.support.policies import policy, read, write
from tests.support.processes import crash
from tests.support.stack import Stack, is_alive
from tests.support.waiting import eventually


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with Stack(tmp_path_factory.mktemp("pools")) as running:
        yield running


def open_task(site, agent="bot"):
    return Agent(site, site.cli("key", agent)).open()


def python_processes(site):
    children = site.part("worker").children(recursive=True)
    return [c for c in children if is_alive(c) and "plumbing.mcp" not in c.cmdline()]


def publish_waiting_tool(site, timeout_s):
    tool = {"name": "wait", "upstream": "shop", "python": {"function": "wait_for_file"}}
    tool |= {"operation": "write", "risk": "low", "timeout_s": timeout_s}
    tool["x-orchestration"] = {"mode": "parallel-safe"}
    site.cli(
        "apply", "-", "--prune", stdin=json.dumps(policy("", tool, upstream={"kind": "python"}))
    )


def test_a_thousand_calls_are_in_flight_on_a_few_connections_and_no_process(site, upstream):
    site.apply(policy(upstream.url, read(timeout_s=300), write(), budget={"calls": 2000}))
    task, gate = open_task(site), upstream.stall("/get")
    turns = [task.turn(*(call("get", t=t, n=n) for n in range(250)), wait=0) for t in range(4)]
    eventually(lambda: len(upstream.requests) == 1000, 110)
    assert connections(site) <= 40
    assert python_processes(site) == []
    assert outcome(task.call("put")) == "ok"
    # The answers all come at once, on a busy machine, and the heartbeat must get through.
    busy = subprocess.Popen([sys.executable, "-c", "while True: pass"])
    try:
        gate.set()
        assert [task.look(turn, 80)["summary"]["ok"] for turn in turns] == [250] * 4
    finally:
        crash(busy)
    assert "taken for lost" not in site.output
    assert len(upstream.sent_to("/get")) == 1000


def test_agents_take_turns_at_the_python_processes(site, tmp_path):
    publish_waiting_tool(site, 60)
    first, second, file = open_task(site), open_task(site, "other-bot"), tmp_path / "go"
    backlog = first.turn(*(call("wait", file=str(file), name=str(n)) for n in range(12)), wait=0)
    eventually(lambda: len(list(tmp_path.glob("go.*"))) == 3)
    assert outcome(second.call("wait", file=str(tmp_path), name="other")) == "ok"
    assert outcomes(first.look(backlog, 0)).count("running") == 3
    file.touch()
    assert outcomes(first.look(backlog)) == ["ok"] * 12


def test_a_python_tool_that_ignores_its_soft_limit_is_killed(site, tmp_path):
    publish_waiting_tool(site, 1)
    task, started = open_task(site), tmp_path / "never.it"
    turn = task.turn(call("wait", file=str(tmp_path / "never"), name="it"), wait=0)
    process = psutil.Process(int(eventually(lambda: started.exists() and started.read_text())))
    assert outcome(task.result(turn, 60)) == "OUTCOME_UNKNOWN"
    eventually(lambda: not is_alive(process))
    assert outcome(task.call("wait", file=str(tmp_path), name="next")) == "ok"


@pytest.mark.parametrize("victim", ["worker", "python_pool"])
def test_a_program_that_a_python_tool_started_ends_with_a_killed_process(site, tmp_path, victim):
    publish_waiting_tool(site, 60)
    started = tmp_path / "never.it"
    waiting = call("wait", file=str(tmp_path / "never"), name="it", starts_program=True)
    open_task(site).turn(waiting, wait=0)
    program = psutil.Process(int(eventually(lambda: started.exists() and started.read_text(), 60)))
    worker = site.part("worker")
    [pool] = [each for each in program.parents() if each.ppid() == worker.pid]
    (worker if victim == "worker" else pool).kill()
    eventually(lambda: not is_alive(program))
