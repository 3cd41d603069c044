"""The command line sets up a policy and people, and names the cause of a failure."""

import json

import pytest

from registry.models import Person, Tool
from tests.support.clients import Agent, Staff, outcome, problem
from tests.support.policies import policy, read


def test_from_a_file_to_a_first_call(gateway, stack, upstream, tmp_path):
    gateway.apply({})
    file = tmp_path / "policy.json"
    file.write_text(
        json.dumps(policy(upstream.url, read(), upstream={"auth": {"bearer": {"secret": "cli"}}}))
    )
    stack.cli("secret", "cli", "--url", upstream.url, stdin="from-stdin\n")
    assert "add tool get\n" in stack.cli("apply", file, "--dry-run")
    assert stack.cli("export") == "version: 1\n"
    stack.cli("apply", file)
    key = stack.cli("key", "bot")
    assert key.split() == [key.removesuffix("\n")]
    assert outcome(Agent(stack, key).open().call("get")) == "ok"
    assert upstream.requests[0].headers["Authorization"] == "Bearer from-stdin"
    assert stack.cli("apply", "-", "--prune", stdin=stack.cli("export")) == ""


def test_publish_puts_the_draft_in_force(gateway, stack):
    task = gateway.task(read())
    Tool.objects.update(risk="high")
    assert outcome(task.call("get")) == "ok"
    assert stack.cli("publish") == "change tool get\n"
    task.hold("get", again=True)


def test_user_creates_and_then_updates_a_person(stack):
    staff = Staff(stack, stack.cli("user", "by-command", "--role", "reviewer", "--token"))
    assert staff.queue() == []
    stack.cli("user", "by-command", "--role", "auditor", stdin="a long enough password\n")
    problem(staff.get("/approvals"), 403)
    change = staff.events(kind="person.changed")[-1]["detail"]
    assert change["before"]["roles"] == ["reviewer"]
    assert change["after"]["roles"] == ["auditor"]
    assert Person.objects.get(username="by-command").check_password("a long enough password")


@pytest.mark.parametrize(
    ("arguments", "stdin", "env", "cause"),
    [
        (["key", "nobody"], "", {}, 'no agent "nobody"'),
        (
            ["apply", "-"],
            "tols: []",
            {},
            'line 1, column 1: tols: Unknown key. Did you mean "tools"',
        ),
        (["user", "weak", "--role", "admin"], "short", {}, "too short"),
        (["export"], "", {"CALLWARDEN_MASTER_KEY": "weak"}, "at least 32 random characters"),
        (["export"], "", {"DATABASE_URL": "sqlite:///x"}, "postgresql://"),
        (
            ["export"],
            "",
            {"DATABASE_URL": "postgresql:///x?host=/nowhere"},
            "Cannot reach the database",
        ),
    ],
)
def test_a_failure_exits_non_zero_and_names_its_cause(stack, arguments, stdin, env, cause):
    done = stack.run(*arguments, stdin=stdin, **env)
    assert (done.returncode, done.stdout) == (1, "")
    assert cause in done.stderr
    assert "Traceback" not in done.stderr
