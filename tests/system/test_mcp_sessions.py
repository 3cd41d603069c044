"""Each user has a session of their own with an MCP server, and is told when it was replaced."""

import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from tests import stdio_commands
from tests.support.clients import Agent, call, outcome
from tests.support.mcp_upstreams import imported, sample_folder
from tests.support.policies import policy, read
from tests.support.rpc import rpc
from tests.support.stack import Stack, is_alive
from tests.support.waiting import eventually

REPLACED = "Your earlier session with this tool's server had ended"


@pytest.fixture
def folder(stack):
    return sample_folder(stack)


def serve(gateway, settings=None, **upstream):
    return imported(
        gateway, settings, command=stdio_commands.sample(gateway.stack.data_dir), **upstream
    )


def process_of(task):
    return task.call("reply", at=time.monotonic())["data"]["pid"]


@pytest.mark.parametrize(
    ("sessions", "sharing"),
    [
        ({}, "aabcdde"),
        ({"sessions": "task"}, "abcdefg"),
        ({"sessions": "agent"}, "aaabaaa"),
        ({"sessions": "shared"}, "aaaaaaa"),
    ],
)
def test_who_shares_a_process(gateway, folder, sessions, sharing):
    serve(gateway, **sessions)
    bot, other_key = gateway.bot, gateway.agent("bot")
    tasks = [
        bot.open(user={"id": "first"}),
        other_key.open(user={"id": "first"}),
        bot.open(user={"id": "second"}),
        gateway.agent("other-bot").open(user={"id": "first"}),
        bot.open(),
        bot.open(),
        other_key.open(),
    ]
    letters = {}
    seen = [letters.setdefault(process_of(task), "abcdefg"[len(letters)]) for task in tasks]
    assert "".join(seen) == sharing


def test_over_mcp_each_key_has_its_own_process(gateway, folder):
    task = serve(gateway)

    def process(agent):
        reply = rpc(agent, "tools/call", name="reply", arguments={})
        return reply["result"]["structuredContent"]["pid"]

    assert process(gateway.bot) == process_of(task) != process(gateway.agent("bot"))


def test_the_first_answer_from_a_new_process_says_so(gateway, folder):
    task = serve(gateway)
    first = task.call("reply")
    assert first["flags"] == []
    process = psutil.Process(first["data"]["pid"])
    process.kill()
    eventually(lambda: not is_alive(process))

    second = gateway.bot.open().call("reply")
    assert second["flags"] == ["session_replaced"]
    assert REPLACED in second["observation"]
    assert gateway.auditor.events(call=second["call"])[-1]["detail"]["flags"] == second["flags"]
    assert task.call("reply")["flags"] == []


def test_a_garbled_reply_or_an_error_does_not_cost_the_session(gateway, folder):
    task = serve(gateway)
    before = process_of(task)
    assert outcome(task.call("reply", result={"content": "Saved."})) == "TOOL_ERROR"
    for n in range(6):
        result = task.call("reply", error={"code": -32000, "message": f"Order {n} not found"})
        assert outcome(result) == "TOOL_ERROR"
        assert f"Order {n} not found" in result["observation"]
    assert process_of(task) == before
    assert (folder / "calls").read_text().count("reply") == 9


def test_a_slow_start_costs_no_timeout_and_holds_up_nobody_else(gateway, folder):
    ready = serve(gateway, {"timeout_s": 3})
    process_of(ready)
    (folder / "slow-start").touch()
    waiting = gateway.agent("bot").open()
    turn = waiting.turn(call("save"), wait=0)
    eventually((folder / "starting").exists)
    assert outcome(ready.call("save")) == "ok"
    assert outcome(waiting.result(turn, wait=5)) == "queued"
    (folder / "slow-start").unlink()
    assert outcome(waiting.result(turn)) == "ok"
    assert (folder / "calls").read_text().count("save") == 2


@pytest.mark.parametrize("kind", ["brittle", "modern"])
def test_a_stdio_server_may_exit_on_the_modern_probe_or_know_no_handshake(gateway, folder, kind):
    (folder / kind).touch()
    assert outcome(serve(gateway).call("save")) == "ok"


def test_a_preview_reads_the_callers_own_session(gateway, folder):
    task = serve(gateway)
    document = gateway.stack.cli("export").replace("risk: low", "preview: {tool: reply}")
    gateway.stack.cli("apply", "-", stdin=document)
    task.hold("save")
    preview = eventually(lambda: gateway.reviewer.queue()[0]["preview"])
    assert preview["data"]["pid"] == process_of(task)


class OwnServer:
    """This is an installation with its own limits on sessions, in front of the sample server."""

    def __init__(self, path, **limits):
        command = stdio_commands.sample(path)
        allowed = {"CALLWARDEN_STDIO_COMMANDS": " ".join(command)}
        self.stack = Stack(path, env={"CALLWARDEN_WORKER_PROCESSES": "4", **allowed, **limits})
        self.command = command

    def start(self):
        self.stack.start()
        self.folder = sample_folder(self.stack)
        upstream = {"kind": "mcp", "command": self.command}
        self.stack.apply(policy("", read("reply", http=None), upstream=upstream))
        self.agent = Agent(self.stack, self.stack.cli("key", "bot"))

    def task(self, user):
        return self.agent.open(user={"id": user})


def test_processes_are_capped_and_closed_when_idle(tmp_path):
    server = OwnServer(tmp_path / "data", CALLWARDEN_MCP_PROCESSES="2", CALLWARDEN_MCP_IDLE_S="15")
    try:
        server.start()
        tasks = [server.task(user) for user in "abc"]
        first, second = (psutil.Process(process_of(task)) for task in tasks[:2])

        # While both are busy, a third user waits.
        (server.folder / "stall").touch()
        with ThreadPoolExecutor() as threads:
            busy = [threads.submit(task.call, "reply", stall=True) for task in tasks[:2]]
            eventually(lambda: (server.folder / "calls").read_text().count("reply") == 4)
            turn = tasks[2].turn(call("reply"), wait=3)
            assert outcome(turn["results"][0]) == "queued"
            (server.folder / "stall").unlink()
            assert [outcome(each.result()) for each in busy] == ["ok", "ok"]
        third = psutil.Process(tasks[2].result(turn)["data"]["pid"])
        assert sorted(map(is_alive, (first, second))) == [False, True]

        eventually(lambda: not any(map(is_alive, (first, second, third))))
        assert REPLACED in tasks[2].call("reply")["observation"]
    finally:
        server.stack.stop()
