"""What a stdio server writes beside its messages reaches staff, without its credentials."""

import json
import shlex
import sys

import pytest

from tests.support.policies import policy

# The first variable is a part of the second.
USER, SECRET = "k3y-of-the-shop", "k3y-of-the-shop:pass/wxyz"
KEY = "os.environ['KEY']"


@pytest.mark.parametrize(
    ("program", "complaint"),
    [
        (f"sys.exit('The key ' + {KEY} + ' is wrong.')", "The key … is wrong."),
        (f"print('Set a better key than ' + {KEY})", "Set a better key than …"),
        (
            "sys.stderr.write('Error: no profile\\n    at start\\n\\nNode.js 22')",
            "Error: no profile",
        ),
        (f"sys.exit('GET /?k=' + urllib.parse.quote({KEY}, ''))", "GET /?k=…"),
        ("sys.exit('Loading a module.\\n' * 2000 + 'Error: no room')", "Error: no room"),
        (f"sys.exit({KEY} * 20_000 + '\\nIt stopped.')", "It stopped."),
    ],
)
def test_a_server_that_cannot_start_says_why(
    gateway, stack, tmp_path, monkeypatch, program, complaint
):
    (script := tmp_path / "server.py").write_text(f"import os, sys, urllib.parse\n{program}")
    command = [sys.executable, str(script)]
    allowed = f"USER={USER} KEY={SECRET} {shlex.join(command)}"
    monkeypatch.setenv("CALLWARDEN_STDIO_COMMANDS", allowed)
    gateway.apply(policy("", upstream={"kind": "mcp", "command": command}))
    done = stack.run("import", "--upstream", "shop", CALLWARDEN_STDIO_COMMANDS=allowed)
    *logged, error = done.stderr.splitlines()
    assert error.endswith(f"or exited. It wrote: {complaint}")
    assert any(complaint in json.loads(line)["message"] for line in logged)
    assert SECRET[:8] not in done.stderr and SECRET[-4:] not in done.stderr
