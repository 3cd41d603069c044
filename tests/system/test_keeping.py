"""What users have stored survives a backup, a new master key and an upgrade."""

import os
import stat
import sys
import sysconfig
import tarfile
from types import SimpleNamespace

from tests.support.clients import Agent, Staff, Task, call, outcome
from tests.support.cluster import Cluster
from tests.support.history import git, upgrade_baseline
from tests.support.policies import policy, read, risky, schema, write
from tests.support.stack import Stack, paused

FEW = {"CALLWARDEN_WORKER_PROCESSES": "2"}
SAME_WRITE = call("put", n=1) | {"id": "once"}


def fill(stack, upstream, *, secret_arguments=("pin",)):
    """A credential, a finished write, and a held call that has one of its two votes."""
    stack.cli("secret", "shop", "--url", upstream.url, stdin="the shop's token")
    refund = risky(input_schema=schema(pin={}), secret_arguments=secret_arguments, route="two")
    stack.apply(
        policy(
            upstream.url,
            *(read(), write(), refund),
            routes=[{"name": "two", "quorum": 2}],
            upstream={"auth": {"bearer": {"secret": "shop"}}},
        )
    )
    roles = ("--role", "reviewer", "--role", "auditor", "--token")
    tokens = [stack.cli("user", name, *roles) for name in ("first", "second")]
    task = Agent(stack, stack.cli("key", "bot")).open(goal="Tabs\t, \\ and \U0001f600.")
    task.turn(SAME_WRITE)
    held = task.hold(pin="4921")
    Staff(stack, tokens[0]).approve(held)
    events = Staff(stack, tokens[0]).events(task=task.id)
    return SimpleNamespace(
        task=task, held=held, token=tokens[1], events=events, policy=stack.cli("export")
    )


def check_whole(stack, upstream, had):
    task, staff = Task(Agent(stack, had.task.agent.key), had.task.opened), Staff(stack, had.token)
    assert stack.cli("export") == had.policy
    assert staff.events(task=task.id)[: len(had.events)] == had.events
    assert task.turn(SAME_WRITE)["results"][0]["flags"] == ["replayed"]
    staff.approve(had.held)
    assert outcome(task.result(had.held)) == "ok"
    [refund] = upstream.sent_to("/refund")
    assert (refund.json, refund.headers["Authorization"]) == (
        {"pin": "4921"},
        "Bearer the shop's token",
    )
    assert len(upstream.sent_to("/put")) == 1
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


def test_an_earlier_commits_installation_opens_whole(own_stack, upstream, tmp_path):
    (archive := tmp_path / "old.tar").write_bytes(git("archive", upgrade_baseline()))
    with tarfile.open(archive) as files:
        files.extractall(tmp_path / "old", filter="data")
    # A folder on PYTHONPATH does not have its .pth files read, so the editable install is unseen.
    path = os.pathsep.join([str(tmp_path / "old"), sysconfig.get_path("purelib")])
    command = [sys._base_executable, "-m", "callwarden"]
    with Stack(own_stack.data_dir, env=FEW | {"PYTHONPATH": path}, command=command) as old:
        had = fill(old, upstream, secret_arguments=[])
        (export := tmp_path / "log.jsonl").write_text(old.cli("audit", "export"))
    check_whole(own_stack.start(), upstream, had)
    own_stack.cli("audit", "verify", export)
