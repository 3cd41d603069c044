"""Real MCP servers behind the gate: a read passes, and a write is held and then lands on disk."""

import subprocess

from registry.models import Tool
from tests import stdio_commands
from tests.support.clients import outcome
from tests.support.policies import policy


def behind_the_gate(gateway, command):
    gateway.apply(policy("", upstream={"kind": "mcp", "command": command}))
    gateway.stack.cli("import", "--upstream", "shop")
    # Starting the server counts against the first call's timeout.
    Tool.objects.update(timeout_s=60)
    gateway.stack.cli("publish")
    return gateway.bot.open()


def test_server_filesystem(gateway, stack):
    files = stack.data_dir / "files"
    files.mkdir()
    (files / "a.txt").write_text("hello")
    task = behind_the_gate(gateway, stdio_commands.filesystem(stack.data_dir))
    assert task.call("read_text_file", path=str(files / "a.txt"))["data"] == {"content": "hello"}
    turn = task.hold("write_file", path=str(files / "b.txt"), content="approved")
    assert not (files / "b.txt").exists()
    gateway.reviewer.approve(turn)
    assert (outcome(task.result(turn)), (files / "b.txt").read_text()) == ("ok", "approved")


def test_mcp_server_git(gateway, stack):
    repository = stack.data_dir / "repository"
    git = ["git", "-C", repository, "-c", "user.name=tests", "-c", "user.email=tests@example.com"]
    repository.mkdir()
    subprocess.run([*git, "init", "-q"], check=True)
    subprocess.run([*git, "commit", "-q", "--allow-empty", "-m", "The first commit"], check=True)
    task = behind_the_gate(gateway, stdio_commands.git(stack.data_dir))
    assert "The first commit" in task.call("git_log", repo_path=str(repository))["observation"]
    turn = task.hold("git_create_branch", repo_path=str(repository), branch_name="approved")
    branch = repository / ".git/refs/heads/approved"
    assert not branch.exists()
    gateway.reviewer.approve(turn)
    assert (outcome(task.result(turn)), branch.exists()) == ("ok", True)
