"""What users have stored survives a backup, a new master key and an upgrade."""

import os
import stat
import sys
import sysconfig
import tarfile
from types import SimpleNamespace

import pytest

from tests import stdio_commands
from tests.support.browser import with_password
from tests.support.clients import Agent, Staff, Task, call, ok, outcome
from tests.support.cluster import Cluster
from tests.support.connecting import saved
from tests.support.history import RELEASES, git
from tests.support.hosts import SIGN_IN, Host
from tests.support.issuer import PER_USER, Issuer
from tests.support.policies import DESK, limit, policy, read, risky, schema, write
from tests.support.rpc import rpc
from tests.support.stack import Stack, paused
from tests.support.upstream import HANG_UP
from tests.support.waiting import eventually

PASSWORD = "a long enough password"
FEW = {"CALLWARDEN_WORKER_PROCESSES": "2"}
SAME_WRITE = call("put", n=1) | {"id": "once"}


def fill(stack, upstream):
    """Store a credential, a finished write, and a held call that has one of its two votes."""
    stack.cli("secret", "shop", "--url", upstream.url, stdin="the shop's token")
    refund = risky(input_schema=schema(pin={}), secret_arguments=["pin"], route="two")
    document = policy(
        upstream.url,
        *(read(), write(), refund),
        routes=[{"name": "two", "quorum": 2}],
        upstream={"auth": {"bearer": {"secret": "shop"}}},
    )
    # An earlier release refuses a section that it does not know, even an empty one.
    stack.apply({section: items for section, items in document.items() if items})
    roles = ("--role", "reviewer", "--role", "auditor", "--token")
    tokens = [stack.cli("user", name, *roles) for name in ("first", "second")]
    task = Agent(stack, stack.cli("key", "bot")).open(goal="Tabs\t, \\ and \U0001f600.")
    task.turn(SAME_WRITE)
    held = task.hold(pin="4921")
    Staff(stack, tokens[0]).approve(held)
    rolling = rpc(task.agent, "tools/call", name="get")["result"]["_meta"]["callwarden/result"]
    events = Staff(stack, tokens[0]).events(task=task.id)
    return SimpleNamespace(
        task=task,
        held=held,
        rolling=rolling,
        token=tokens[1],
        events=events,
        policy=stack.cli("export"),
    )


def check_whole(stack, upstream, had):
    task, staff = Task(Agent(stack, had.task.agent.key), had.task.opened), Staff(stack, had.token)
    assert stack.cli("export") == had.policy
    assert staff.events(task=task.id)[: len(had.events)] == had.events
    assert task.turn(SAME_WRITE)["results"][0]["flags"] == ["replayed"]
    staff.approve(had.held)
    assert outcome(task.result(had.held)) == "ok"
    [refund] = upstream.sent_to("/refund")
    assert refund.json == {"pin": "4921"}
    assert refund.headers["Authorization"] == "Bearer the shop's token"
    assert len(upstream.sent_to("/put")) == 1
    [row] = staff.calls(f"task:{task.id} tool:refund approver:first")
    assert (row["outcome"], row["approvers"]) == ("succeeded", ["first", "second"])
    assert [row["tool"] for row in staff.calls(f"task:{task.id} args.n=1")] == ["put"]
    # Only the same rolling task can ask for that call.
    waited = rpc(
        task.agent, "tools/call", name="callwarden_wait", arguments={"call": had.rolling["call"]}
    )
    assert waited["result"]["isError"] is False
    stack.cli("audit", "verify")
    return task, staff


def test_a_backup_restores_whole_and_sends_no_write_again(own_stack, upstream, tmp_path):
    had, file = fill(own_stack.start(), upstream), tmp_path / "backup.zip"
    upstream.on("/late", "done")
    own_stack.apply({"tools": [write("late")]}, prune=False)
    had.policy = own_stack.cli("export")
    other = had.task.agent.open()
    behind = other.turn(call("refund"), call("late", n=2), wait=0, on_error="partial-success")
    with paused(own_stack.part("worker")):
        queued = had.task.turn(call("late"), wait=0)
        own_stack.cli("backup", file)
    assert outcome(had.task.result(queued)) == "ok"
    assert stat.S_IMODE(file.stat().st_mode) == 0o600
    assert "already exists" in own_stack.run("backup", file).stderr
    own_stack.stop()
    assert "already holds data" in own_stack.run("restore", file).stderr

    restored = Stack(tmp_path / "restored", env=FEW)
    (cut := tmp_path / "cut.zip").write_bytes(file.read_bytes()[:-200])
    assert "not a whole backup" in restored.run("restore", cut).stderr
    restored.cli("restore", file)
    with restored:
        queue = Staff(restored, had.token).queue()
        assert ["restored from a backup" in str(entry) for entry in queue] == [True] * 3
        assert behind["results"][1]["call"] in [entry["call"] for entry in queue]
        task, _ = check_whole(restored, upstream, had)
        assert outcome(task.result(queued)) == "OUTCOME_UNKNOWN"
    assert len(upstream.sent_to("/late")) == 1

    with Cluster() as cluster:
        node = cluster.add("migrate")
        assert "is not the backup's" in node.run("restore", file).stderr
        node.env["CALLWARDEN_MASTER_KEY"] = (own_stack.data_dir / "keys/master.key").read_text()
        node.cli("restore", file)
        assert node.cli("export") == had.policy
        node.cli("audit", "verify")


def test_a_restored_grant_has_ended(own_stack, upstream, tmp_path):
    tool = risky(route="desk")
    cap = limit("cap", 9, tools=[tool["name"]])
    own_stack.start().apply(policy(upstream.url, tool, routes=[DESK], limits=[cap]))
    token = own_stack.cli("user", "rita", "--role", "reviewer", "--token")
    task = Agent(own_stack, own_stack.cli("key", "bot")).open()
    Staff(own_stack, token).grant(task.hold(n=1), n="any")
    own_stack.cli("backup", backup := tmp_path / "backup.zip")
    own_stack.stop()
    restored = Stack(tmp_path / "restored", env=FEW)
    assert "Limits do not count what was sent since" in restored.run("restore", backup).stderr
    with restored:
        Task(Agent(restored, task.agent.key), task.opened).hold(n=2)
        assert Staff(restored, token).grants(ended=True)[0]["ending"] == "restored"


def test_a_restore_keeps_hosts_and_accounts_and_ends_sign_ins(own_stack, upstream, tmp_path):
    site = SimpleNamespace(stack=own_stack.start(), url=own_stack.url)
    own_stack.apply(policy(upstream.url, read(), upstream=PER_USER, agent=SIGN_IN))
    own_stack.cli("user", "clerk", "--user-role", "clerk", stdin=PASSWORD)
    person = with_password(own_stack, "clerk", PASSWORD)
    with Issuer(upstream, "/get") as issuer:
        issuer.connect(person, "first")
        before = Host(site).sign_in(person)
        own_stack.cli("backup", backup := tmp_path / "backup.zip")
        own_stack.stop()
        restored = Stack(tmp_path / "restored", env=FEW)
        restored.cli("restore", backup)
        restored.cli("rotate-key")
        restored.port = own_stack.port
        with restored:
            assert before.status() == 401
            after = before.host.sign_in(with_password(own_stack, "clerk", PASSWORD))
            assert "first" in after.call("get")["text"]


def test_nothing_needs_the_old_master_key_after_a_rotation(own_stack, upstream):
    had, key_file = fill(own_stack.start(), upstream), own_stack.data_dir / "keys/master.key"
    first = key_file.read_text()
    assert "already running" in own_stack.run("rotate-key").stderr
    own_stack.stop()
    own_stack.cli("rotate-key")
    assert [path.name for path in key_file.parent.iterdir()] == ["master.key"]
    assert "another master key" in own_stack.run("export", CALLWARDEN_MASTER_KEY=first).stderr

    own_stack.env["CALLWARDEN_MASTER_KEY"] = "a third key, from the environment"
    done = own_stack.run("rotate-key", CALLWARDEN_OLD_MASTER_KEYS=key_file.read_text())
    assert done.returncode == 0, done.stderr
    check_whole(own_stack.start(), upstream, had)


def test_a_connected_command_and_its_secret_survive_a_rotation_and_a_restore(own_stack, tmp_path):
    program, *arguments = stdio_commands.sample(tmp_path)
    (tmp_path / "sample").mkdir()
    (tmp_path / "sample" / "description").write_text("Counts.")
    entry = {"command": program, "args": arguments, "env": {"WORK_TOKEN": "a-token-for-work"}}
    own_stack.cli("migrate")
    key = own_stack.cli("connect", saved(tmp_path / "mcp.json", {"mcpServers": {"work": entry}}))
    own_stack.cli("rotate-key")
    own_stack.cli("backup", backup := tmp_path / "backup.zip")
    (restored := Stack(tmp_path / "restored", env=FEW)).cli("restore", backup)
    with restored:
        assert (
            "WORK_TOKEN"
            in Agent(restored, key).open("default").call("reply")["data"]["environment"]
        )


def leave_unfinished(stack, upstream, had):
    """Leave an unknown write, a held one with a preview, and an approved one behind a held one."""
    upstream.on("/lost", HANG_UP)
    upstream.on("/get", {"state": "paid"})
    watched = risky("watched", preview={"tool": "get", "watch": ["state", "sate"]})
    stack.apply({"tools": [write("lost"), risky("approved"), watched]}, prune=False)
    had.policy, staff = stack.cli("export"), Staff(stack, had.token)
    task = had.other = had.task.agent.open()
    had.unknown = task.turn(call("lost"))
    had.watched = task.hold("watched")
    eventually(lambda: staff.events(task=task.id, kind="call.previewed"))
    had.behind = task.turn(call("approved", n=1), call("approved", n=2), wait=0)
    staff.approve(had.behind["results"][1])


def check_unfinished(stack, upstream, had):
    task, staff = Task(Agent(stack, had.task.agent.key), had.other.opened), Staff(stack, had.token)
    assert outcome(task.call("lost")) == "OUTCOME_UNKNOWN"
    [unknown] = ok(staff.get("/outcomes"))["results"]
    ok(staff.post(f"/outcomes/{unknown['call']}/settlement", {"effect": "done", "note": "Seen."}))
    assert outcome(task.result(had.unknown)) == "ok"
    assert len(upstream.sent_to("/lost")) == 1

    staff.approve(had.behind)
    assert task.look(had.behind)["took_effect"] == [0, 1]
    assert [request.json for request in upstream.sent_to("/approved")] == [{"n": 1}, {"n": 2}]

    # The earlier release took the misspelt field for one that was there and empty.
    staff.approve(had.watched)
    assert 'has no field "sate"' in eventually(staff.queue)[0]["reasons"][0]
    assert upstream.sent_to("/watched") == []


@pytest.mark.parametrize("release", RELEASES)
def test_a_released_installation_and_its_backup_open_whole(own_stack, upstream, tmp_path, release):
    (archive := tmp_path / "old.tar").write_bytes(git("archive", release))
    with tarfile.open(archive) as files:
        files.extractall(tmp_path / "old", filter="data")
    # A folder on PYTHONPATH does not have its .pth files read, so the editable install is unseen.
    path = os.pathsep.join([str(tmp_path / "old"), sysconfig.get_path("purelib")])
    command = [sys._base_executable, "-m", "callwarden"]
    with Stack(own_stack.data_dir, env=FEW | {"PYTHONPATH": path}, command=command) as old:
        had = fill(old, upstream)
        leave_unfinished(old, upstream, had)
        (export := tmp_path / "log.jsonl").write_text(old.cli("audit", "export"))
        old.cli("backup", backup := tmp_path / "backup.zip")
    check_whole(own_stack.start(), upstream, had)
    check_unfinished(own_stack, upstream, had)
    own_stack.cli("audit", "verify", export)
    own_stack.cli("apply", "-", stdin=had.policy)
    own_stack.stop()

    restored = Stack(tmp_path / "restored", env=FEW)
    restored.cli("restore", backup)
    assert restored.cli("export") == had.policy
    restored.cli("audit", "verify")
