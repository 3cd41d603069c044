"""These helpers follow the manual's examples as a reader would.

A `yaml` block is merged into the shop's policy and applied. A page's `sh` blocks run in order in
one `bash -e`, in which a failure inside a pipeline and an HTTP error from `curl` count too.
Comments on the lines above a block change what is done with it:

    <!-- not run: REASON -->    It is left out.
    <!-- background -->         It runs in a shell of its own, as in another terminal. The page goes
                                on once it has printed "ready at".
    <!-- given: SITUATION -->   The test first brings this about.
    <!-- prints: TEXT -->       Its output must hold this text.
    <!-- fails: TEXT -->        It must fail, and its output must hold this text.
"""

import contextlib
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import yaml

from tests.ports import free_port
from tests.support.clients import Staff
from tests.support.pages import ROOT
from tests.support.stack import Stack, is_alive
from tests.support.waiting import eventually

SHOP = ROOT / "docs/examples/shop"
NOTES = {"not run", "background", "given", "prints", "fails"}
# With its newline it has 32 bytes, so a command that reads ahead still stops at the end of a line.
PASSWORD = "correct horse battery staple 42"
_READY = "ready at"
_PATIENCE_S = 120
_LASTING_CHANGES = "policy.published,draft.imported,key.revoked,log.event_missing"


class ExampleFailed(AssertionError):
    def __init__(self, where, what):
        super().__init__(f"{where}: {what}")


def examples(page, language):
    return [b for b in page.blocks() if b.language == language and "not run" not in b.notes]


def starts_from_nothing(page):
    return not page.name.startswith("docs/") or page.name.startswith("docs/getting-started/")


class _PolicyLoader(yaml.SafeLoader):
    """This reads unquoted values as a policy file does, where `no` and `2024-01-31` are text."""

    yaml_implicit_resolvers = {
        first: [
            (tag, re.compile(r"(true|false)$") if tag.endswith(":bool") else pattern)
            for tag, pattern in resolvers
            if not tag.endswith(":timestamp")
        ]
        for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }


def merged(policy, piece):
    """Merge a piece into a policy.

    Objects are matched by name, and each given key replaces theirs.
    """
    result = dict(policy)
    for section, given in piece.items():
        if isinstance(given, list):
            objects = {each["name"]: each for each in policy.get(section, [])}
            for each in given:
                objects[each["name"]] = objects.get(each["name"], {}) | each
            given = list(objects.values())
        result[section] = given
    return result


def apply_examples(page, stack):
    """Apply a page's YAML examples in a dry run, which leaves `stack` as it was."""
    policy, policies = yaml.load((SHOP / "policy.yaml").read_text(), _PolicyLoader), []
    for block in (blocks := examples(page, "yaml")):
        try:
            policy = merged(policy, yaml.load(block.text, _PolicyLoader))
        except (yaml.YAMLError, AttributeError, KeyError, TypeError) as error:
            raise ExampleFailed(block, f"This is no piece of a policy: {error!r}") from None
        policies.append(json.dumps(policy))

    def apply(text):
        return stack.run("apply", "-", "--prune", "--dry-run", stdin=text)

    with ThreadPoolExecutor(2) as threads:
        for block, done in zip(blocks, threads.map(apply, policies), strict=True):
            if done.returncode:
                raise ExampleFailed(block, f"The policy was refused.\n{done.stderr}")


def plain_stack(folder):
    """Return an installation with none of the other tests' settings."""
    stack = Stack(folder / "data")
    theirs = ("CALLWARDEN_", "DJANGO_", "PYTHONPATH", "XDG_")
    stack.env = {name: value for name, value in stack.env.items() if not name.startswith(theirs)}
    stack.env |= {
        "CALLWARDEN_DATA_DIR": str(stack.data_dir),
        "CALLWARDEN_WORKER_PROCESSES": "2",
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
    }
    return stack


class Prepared:
    """This keeps a running installation with the shop's policy and a key.

    Pages take turns on one copy of a stopped original, until one of them changes what the next
    could rely on.
    """

    def __init__(self):
        # Not pytest's folder, whose path is too long for the database's socket.
        self.folder = Path(tempfile.mkdtemp(prefix="manual-"))
        self.shop_port = free_port()
        self._original = plain_stack(self.folder / "original")
        self._copy = None

    def __enter__(self):
        policy = (SHOP / "policy.yaml").read_text().replace(":9000", f":{self.shop_port}")
        self._original.cli("apply", "-", stdin=policy)
        self.key = self._original.cli("key", "support-bot").strip()
        self._token = self._original.cli("user", "manual-tests", "--role", "auditor", "--token")
        return self

    def __exit__(self, *_):
        self.discard()
        shutil.rmtree(self.folder, ignore_errors=True)

    def running(self):
        if self._copy and not (self._copy.is_ready() and self._changes() == self._first_changes):
            self.discard()
        if not self._copy:
            self._copy = plain_stack(self.folder / "copy")
            shutil.copytree(self._original.data_dir, self._copy.data_dir, symlinks=True)
            self._copy.start()
            self._first_changes = self._changes()
        return self._copy

    def discard(self):
        if self._copy:
            self._copy.stop()
            shutil.rmtree(self._copy.data_dir, ignore_errors=True)
            self._copy = None

    def _changes(self):
        events = Staff(self._copy, self._token).events
        halts = len(events(kind="calls.halted")) - len(events(kind="calls.resumed"))
        return halts, events(kind=_LASTING_CHANGES)


class Terminal:
    """A terminal is a `bash` that runs one script after another, and keeps its variables."""

    def __init__(self, folder, env):
        self.files = Path(tempfile.mkdtemp(dir=folder.parent))
        (self.files / "input").write_text(f"{PASSWORD}\n" * 10_000)
        self.log = self.files / "output"
        with self.log.open("a") as log:
            self.process = psutil.Popen(
                ["bash", "-eE", "-o", "pipefail"],
                cwd=folder,
                env=env,
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                text=True,
                start_new_session=True,
            )
        self._type(f"""trap 'echo "$LINENO" >> {self.files}/lines' ERR""")

    def _type(self, line):
        self.process.stdin.write(f"{line}\n")
        self.process.stdin.flush()

    def start(self, script, *, may_fail=False):
        for name in ("output", "lines", "status"):
            (self.files / name).write_text("")
        (self.files / "script").write_text(script)
        command = f"source {self.files}/script < {self.files}/input"
        if may_fail:
            command = f"set +e; (set -e; {command})"
        self._type(f"{command}; echo $? > {self.files}/status; set -e")

    @property
    def status(self):
        """Return the last script's exit status, or None while it runs."""
        written = (self.files / "status").read_text()
        return int(written) if written else self.process.poll()

    @property
    def output(self):
        return self.log.read_text(errors="replace")

    @property
    def failed_line(self):
        lines = (self.files / "lines").read_text().split()
        return int(lines[-1]) if lines else None

    def programs(self):
        """Return the processes that it started, also if the shell has since ended."""
        found = []
        for process in psutil.process_iter():
            with contextlib.suppress(ProcessLookupError, PermissionError):
                if os.getsid(process.pid) == self.process.pid != process.pid:
                    found.append(process)
        return found

    def close(self):
        # `callwarden up` keeps its parts in other sessions, and stops them itself.
        everything = programs = self.programs()
        for program in programs:
            with contextlib.suppress(psutil.NoSuchProcess):
                everything = everything + program.children(recursive=True)
                program.terminate()
        with contextlib.suppress(BrokenPipeError):
            self.process.stdin.close()
        try:
            eventually(lambda: not any(map(is_alive, everything)))
        finally:
            for process in [*everything, self.process]:
                with contextlib.suppress(psutil.NoSuchProcess):
                    process.kill()
            self.process.wait()


class Reader:
    """A reader has a folder that holds the shop's files, and free ports for 8000 and 9000.

    With `prepared`, they find the shop and the gateway running. Otherwise they start from nothing.
    """

    def __init__(self, prepared=None):
        self.home = Path(tempfile.mkdtemp(prefix="manual-"))
        self.stack = prepared.running() if prepared else plain_stack(self.home)
        self.prepared = prepared
        self.shop_port = prepared.shop_port if prepared else free_port()
        self.shop_url = f"http://127.0.0.1:{self.shop_port}"
        self.folder = self.home / "shop"
        self.folder.mkdir()
        shutil.copy(SHOP / "server.py", self.folder)
        (self.folder / "policy.yaml").write_text(self.local((SHOP / "policy.yaml").read_text()))
        (self.home / ".curlrc").write_text('fail\nshow-error\nnoproxy = "*"\n')
        self.env = self.stack.env | {"HOME": str(self.home), "CURL_HOME": str(self.home)}
        if prepared:
            self.env |= {"CALLWARDEN_URL": self.stack.url, "CALLWARDEN_KEY": prepared.key}
        self._closing = contextlib.ExitStack()
        self._closing.callback(shutil.rmtree, self.home, ignore_errors=True)

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        if failure and self.prepared:
            self._closing.callback(self.prepared.discard)
        self._closing.close()

    def follow(self, page, situations):
        """Run a page's shell examples, and return what each printed, by its line.

        `situations` maps the words of each `given` to a function that brings it about.
        """
        if self.prepared:
            self.start_shop()
        terminal, printed = self._open_terminal(), {}
        for block in examples(page, "sh"):
            if (situation := block.notes.get("given")) is not None:
                try:
                    situations[situation]()
                except Exception as error:
                    raise ExampleFailed(block, f'Could not bring about "{situation}".') from error
            chosen = self._open_terminal() if "background" in block.notes else terminal
            self._run(block, chosen)
            printed[block.line] = chosen.output
        return printed

    def start_shop(self):
        self.shop = self._open_terminal()
        self.shop.start(self.local("python3 server.py"))
        eventually(lambda: _READY in self.shop.output or self.shop.status is not None)
        assert self.shop.status is None, self.shop.output

    def _open_terminal(self):
        terminal = Terminal(self.folder, self.env)
        self._closing.callback(terminal.close)
        return terminal

    def local(self, text):
        """Return the text with our ports, also where it relies on a default."""
        ports = {"8000": self.stack.port, "9000": self.shop_port}
        text = re.sub(r"\bcallwarden (up|demo|web)\b(?!.*--port)", r"\g<0> --port 8000", text)
        text = re.sub(r"\bpython3? \S*server\.py(?! +\d)", r"\g<0> 9000", text)
        place = r"(127\.0\.0\.1:|localhost:|--port[ =]|server\.py +)([89]000)\b"
        return re.sub(place, lambda found: f"{found[1]}{ports[found[2]]}", text)

    def _run(self, block, terminal):
        must_fail, stays = "fails" in block.notes, "background" in block.notes
        # The blank lines make the shell count lines as the page does.
        terminal.start("\n" * block.line + self.local(block.text), may_fail=must_fail)
        with contextlib.suppress(AssertionError):
            eventually(
                lambda: terminal.status is not None or (stays and _READY in terminal.output),
                _PATIENCE_S,
            )
        status, output = terminal.status, terminal.output
        print(f"{block}\n{output}")
        wanted = [self.local(block.notes.get(note, "")) for note in ("prints", "fails")]
        wanted += [_READY] * stays
        if status is None and not stays:
            raise ExampleFailed(block, f"It did not end.\n{output}")
        if status and not must_fail:
            where = f"{block.page}:{terminal.failed_line or block.line}"
            raise ExampleFailed(where, f"It ended with status {status}.\n{output}")
        if must_fail and not status:
            raise ExampleFailed(block, f"It should have failed.\n{output}")
        for text in wanted:
            if text not in output:
                raise ExampleFailed(block, f"It did not print {shlex.quote(text)}.\n{output}")
