"""This module runs the Compose file's services as processes, on Debian's PostgreSQL and Redis."""

import os
import re
import secrets
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import yaml

from tests.ports import free_port
from tests.support.corpus import ROOT
from tests.support.stack import CALLWARDEN, Stack
from tests.support.waiting import eventually

AS_NOBODY = {"user": "nobody", "group": "nogroup", "extra_groups": []} if os.geteuid() == 0 else {}


def compose(variables):
    """Return the Compose file, with its variables filled in as Compose does it."""

    def fill(match):
        if match[0] == "$$":
            return "$"
        name, operator, rest = match.groups()
        if name not in variables and operator == "?":
            raise KeyError(name)
        return variables.get(name, rest)

    text = (ROOT / "docker-compose.yml").read_text()
    return yaml.safe_load(re.sub(r"\$\$|\$\{(\w+):([?-])([^}]*)}", fill, text))["services"]


class Node(Stack):
    """A node stands for one of Callwarden's containers, and has a data folder of its own."""

    def __init__(self, cluster, kind):
        self.service, folder = cluster.services[kind], Path(tempfile.mkdtemp(dir=cluster.folder))
        environment = {k: cluster.local(v) for k, v in self.service["environment"].items()}
        own = {"CALLWARDEN_ALIVE_FILE": str(folder / "alive"), "CALLWARDEN_WORKER_PROCESSES": "4"}
        super().__init__(folder, env=environment | own)

    def _here(self, command):
        # On this machine's loopback, and a port of its own.
        return [
            re.sub(r"0\.0\.0\.0", "127.0.0.1", w).replace("8000", str(self.port)) for w in command
        ]

    def start(self):
        self.launch([CALLWARDEN, *self._here(self.service["command"])])
        return self

    def is_healthy(self):
        assert self.process.poll() is None, self.output
        how, *command = self._here(self.service["healthcheck"]["test"])
        command = ["sh", "-c", *command] if how == "CMD-SHELL" else [sys.executable, *command[1:]]
        return subprocess.run(command, env=self.env, capture_output=True).returncode == 0

    def restart(self):
        self.stop()
        Path(self.env["CALLWARDEN_ALIVE_FILE"]).unlink(missing_ok=True)
        eventually(self.start().is_healthy, 90)


class Cluster:
    def __init__(self):
        names = ("POSTGRES_PASSWORD", "REDIS_PASSWORD", "CALLWARDEN_MASTER_KEY")
        self.services = compose({name: secrets.token_hex(24) for name in names})
        self.folder = Path(tempfile.mkdtemp(prefix="callwarden-cluster-"))
        self.ports = {"postgres:5432": free_port(), "redis:6379": free_port()}
        self.servers, self.nodes = [], []

    def local(self, url):
        for address, port in self.ports.items():
            url = url.replace(f"@{address}", f"@127.0.0.1:{port}")
        return url

    def __enter__(self):
        try:
            self._start_postgres()
            redis = [*self.services["redis"]["command"], "--bind", "127.0.0.1"]
            self._serve([*redis, "--port", str(self.ports["redis:6379"])], cwd=self.folder)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for node in self.nodes:
            node.stop()
        for server in self.servers:
            server.send_signal(signal.SIGINT)
            server.wait(60)
        shutil.rmtree(self.folder, ignore_errors=True)

    def add(self, kind):
        self.nodes.append(Node(self, kind))
        return self.nodes[-1]

    def _serve(self, command, **options):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        self.servers.append(subprocess.Popen(command, **quiet, **options))

    def _start_postgres(self):
        service, port = self.services["postgres"], str(self.ports["postgres:5432"])
        user, password = (service["environment"][f"POSTGRES_{k}"] for k in ("USER", "PASSWORD"))
        binaries, home = max(Path("/usr/lib/postgresql").glob("*/bin")), self.folder / "postgres"
        home.mkdir()
        (home / "password").write_text(password)
        if AS_NOBODY:
            self.folder.chmod(0o711)
            shutil.chown(home, "nobody")
        create = [binaries / "initdb", "-D", "data", "-U", user, "--pwfile=password", "--no-sync"]
        create += ["--auth=scram-sha-256", "--encoding=UTF8", "--locale=C.UTF-8"]
        subprocess.run(create, cwd=home, check=True, capture_output=True, **AS_NOBODY)
        options = ["-D", "data", "-p", port, "-k", "", "-c", "listen_addresses=127.0.0.1"]
        self._serve(
            [binaries / "postgres", *service["command"][1:], *options], cwd=home, **AS_NOBODY
        )
        _, probe, *where = service["healthcheck"]["test"]
        where += ["--port", port]
        eventually(lambda: subprocess.run([binaries / probe, "-q", *where]).returncode == 0, 60)
        subprocess.run(
            [binaries / "createdb", *where, user], env={"PGPASSWORD": password}, check=True
        )
