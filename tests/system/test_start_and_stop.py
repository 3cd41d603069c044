"""A whole installation starts, stops and survives a crash."""

import json
import os
import re
import signal
import socket
import stat
import subprocess
import sys
import sysconfig
import zipfile

import pytest

from tests.support.clients import Agent, Staff, ok, outcome
from tests.support.corpus import ROOT
from tests.support.policies import policy, risky
from tests.support.stack import Stack, is_alive
from tests.support.waiting import eventually


def test_a_held_call_survives_a_stop_and_a_kill_and_then_runs_once(own_stack, upstream):
    # Commands work before the first start, too.
    own_stack.apply(policy(upstream.url, risky()))
    bot = Agent(own_stack, own_stack.cli("key", "bot"))
    reviewer = Staff(own_stack, own_stack.cli("user", "r", "--role", "reviewer", "--token"))
    own_stack.start()
    task = bot.open()
    turn = task.hold()

    processes = own_stack.descendants()
    own_stack.stop(signal.SIGINT)
    assert own_stack.process.returncode == 0
    assert [process for process in processes if is_alive(process)] == []

    own_stack.start()
    processes = own_stack.descendants()
    own_stack.stop(signal.SIGKILL)
    own_stack.start()
    eventually(lambda: not any(map(is_alive, processes)))

    [entry] = reviewer.queue()
    reviewer.approve(entry)
    assert outcome(task.result(turn)) == "ok"
    assert len(upstream.requests) == 1


def test_a_busy_port_is_named(own_stack):
    with socket.create_server(("127.0.0.1", own_stack.port)):
        done = own_stack.run("up", "--port", own_stack.port)
    assert done.returncode == 1
    assert f"Port {own_stack.port} is in use" in done.stderr
    assert list(own_stack.data_dir.glob("run/*.pid")) == []


def test_a_second_up_on_the_same_data_is_refused(stack, own_stack):
    done = stack.run("up", "--port", own_stack.port)
    assert done.returncode == 1
    assert "already running" in done.stderr
    assert stack.is_ready()


def test_the_services_are_closed_to_other_users(stack):
    for name in ("postgres", "valkey"):
        assert stack.part(name).net_connections("inet") == []
    for name in ("postgres", "valkey", "keys"):
        assert stat.S_IMODE((stack.data_dir / name).stat().st_mode) == 0o700
    assert stat.S_IMODE(stack.data_dir.stat().st_mode) == 0o700
    assert stack.part("postgres").uids().real != 0


def test_the_demo_prints_what_works_and_fills_the_queue(tmp_path):
    # A long path with a space, and a database that the demo must leave alone.
    data_dir = tmp_path / ("a long name " * 9).strip()
    demo = Stack(data_dir, env={"DATABASE_URL": "postgresql:///production?host=/nowhere"})
    try:
        demo.start("demo")
        printed = eventually(lambda: "Ctrl-C" in demo.output and demo.output)
        assert "scripted" in printed
        [line] = re.findall(r"^ +(curl .*)$", printed, re.MULTILINE)
        answer = subprocess.run(["sh", "-c", line], capture_output=True, check=True).stdout
        assert json.loads(answer)["results"][0]["data"]["order_id"] == "1042"

        demo.http.get("/admin/login/")
        login = {
            "username": "reviewer",
            "password": re.search(r"^ +reviewer +(\S+)$", printed, re.MULTILINE)[1],
            "csrfmiddlewaretoken": demo.http.cookies["csrftoken"],
        }
        demo.http.post("/admin/login/", data=login)
        eventually(lambda: "Refund 240.00" in demo.http.get("/approvals/rows").text)
        login["username"] = "auditor"
        login["password"] = re.search(r"^ +auditor +(\S+)$", printed, re.MULTILINE)[1]
        login["csrfmiddlewaretoken"] = demo.http.cookies["csrftoken"]
        demo.http.post("/admin/login/", data=login)
        charts = demo.http.get("/slos/?range=week").text
        assert "made-up history" in charts
        assert charts.count("cw-dots") == 4
        processes = demo.descendants()
    finally:
        demo.stop()
    assert [process for process in processes if is_alive(process)] == []


def test_the_demos_limit_still_holds_when_it_is_started_again(tmp_path):
    def closed_once_refused(count):
        """Wait for this many refusals in all, and ask the shop which tickets are closed."""
        key = eventually(lambda: re.search(r"Agent key: (\S+)", demo.output))[1]
        in_demo = {"CALLWARDEN_DATA_DIR": str(demo.data_dir / "demo")}
        auditor = Staff(demo, demo.run("user", "auditor", "--token", **in_demo).stdout)
        query = "agent:triage-agent limit:hourly-closures outcome:refused"
        eventually(lambda: ok(auditor.get("/audit/calls", q=query))["count"] == count)
        task = Agent(demo, key).open("triage", user={"role": "agent"})
        tickets = task.call("tickets.search", incident_id=5000)["data"]
        assert len(tickets) == 43 and "Traceback" not in demo.output
        return sum(ticket["status"] == "closed" for ticket in tickets)

    demo = Stack(tmp_path / "data")
    try:
        demo.start("demo")
        assert closed_once_refused(23) == 18
        demo.stop()
        # The shop forgets its tickets when it stops, but the limit does not forget its total.
        demo.start("demo")
        assert closed_once_refused(23 + 43) == 0
    finally:
        demo.stop()


@pytest.fixture
def installed_wheel(tmp_path):
    """Install the wheel's files, with our dependencies and without the checkout."""
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    # A folder on PYTHONPATH does not have its .pth files read, so the editable install is unseen.
    path = os.pathsep.join([str(tmp_path / "site"), sysconfig.get_path("purelib")])
    return [sys._base_executable, "-m", "callwarden"], {"PYTHONPATH": path}


def test_the_wheel_runs_outside_the_checkout(installed_wheel, tmp_path):
    command, env = installed_wheel
    env |= {"CALLWARDEN_WORKER_PROCESSES": "1"}
    with Stack(tmp_path / "data", env=env, command=command) as installed:
        eventually(lambda: "Make the first account" in installed.output)
        assert "callwarden/console.css" in installed.http.get("/admin/login/").text
        assert installed.http.get("/static/callwarden/console.css").status_code == 200
        missing = installed.http.get("/nothing")
        assert missing.status_code == 404
        assert "nothing at this address" in missing.text
