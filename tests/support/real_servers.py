"""These helpers prepare real MCP servers, and put them behind the gate."""

import contextlib
import json
import os
import shutil
import subprocess

from playwright.sync_api import sync_playwright

from registry.models import Tool
from tests import stdio_commands
from tests.ports import free_port
from tests.support.browser import OFFLINE
from tests.support.policies import policy
from tests.support.sdk_process import is_listening
from tests.support.waiting import eventually


def behind_the_gate(gateway, upstream, every=None, **settings):
    """Import and publish a server's tools, and return what the import said.

    `every` has further fields for all tools, and `settings` for some, by name.
    """
    budget = {"calls": 200, "max_repeats": 9}
    gateway.apply(policy("", upstream={"kind": "mcp", **upstream}, budget=budget))
    done = gateway.stack.run("import", "--upstream", "shop")
    assert done.returncode == 0, done.stderr
    Tool.objects.update(**{"timeout_s": 60, **(every or {})})
    for name, fields in settings.items():
        assert Tool.objects.filter(name=name).update(**fields)
    gateway.stack.cli("publish")
    return done.stderr


@contextlib.contextmanager
def everything_over(transport):
    """Start server-everything over `sse` or `streamableHttp`, and yield its URL."""
    port = free_port()
    command = [*stdio_commands.everything(None), transport]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, env=os.environ | {"PORT": str(port)}, **quiet) as process:
        try:
            eventually(lambda: is_listening(port))
            yield f"http://127.0.0.1:{port}/{'sse' if transport == 'sse' else 'mcp'}"
        finally:
            process.kill()


def configure_playwright(data_dir):
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if not path:
        with sync_playwright() as playwright:
            path = playwright.chromium.executable_path
    launch = {"executablePath": path, "headless": True, "chromiumSandbox": False, "args": OFFLINE}
    settings = {
        "browser": {"browserName": "chromium", "launchOptions": launch},
        "outputDir": str(data_dir / "playwright"),
        "timeouts": {"action": 30_000},
    }
    (data_dir / "playwright.json").write_text(json.dumps(settings))


class Repository:
    def __init__(self, path):
        self.path = path
        shutil.rmtree(path, ignore_errors=True)
        path.mkdir()
        self.git("init", "-q", "-b", "main")
        self.git("commit", "-q", "--allow-empty", "-m", "The first commit")
        self.git("branch", "side")

    def git(self, *arguments):
        author = ["-c", "user.name=tests", "-c", "user.email=tests@example.com"]
        command = ["git", "-C", self.path, *author, *arguments]
        # With fixed dates, equal commits have equal hashes.
        dates = dict.fromkeys(["GIT_AUTHOR_DATE", "GIT_COMMITTER_DATE"], "2026-01-01T00:00:00Z")
        return subprocess.check_output(command, env=os.environ | dates, text=True).strip()

    @property
    def branch(self):
        return self.git("branch", "--show-current")
