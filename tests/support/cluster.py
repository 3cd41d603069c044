"""This module runs the Compose file's services as processes, on Debian's PostgreSQL and Redis."""

import contextlib
import re
import secrets
import subprocess
import sys
import tempfile
from pathlib import Path

import yaml

from tests.support.corpus import ROOT
from tests.support.postgres_server import Postgres, program
from tests.support.redis_server import Redis
from tests.support.stack import CALLWARDEN, Stack
from tests.support.waiting import eventually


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


class Cluster(contextlib.ExitStack):
    def __init__(self):
        super().__init__()
        names = ("POSTGRES_PASSWORD", "REDIS_PASSWORD", "CALLWARDEN_MASTER_KEY")
        self.services = compose({name: secrets.token_hex(24) for name in names})

    def __enter__(self):
        with contextlib.ExitStack() as on_failure:
            on_failure.push(self)
            self.folder = self.enter_context(tempfile.TemporaryDirectory(prefix="callwarden-"))
            self.ports = {
                "postgres:5432": self._start_postgres(),
                "redis:6379": self._start_redis(),
            }
            on_failure.pop_all()
        return self

    def local(self, url):
        for address, port in self.ports.items():
            url = url.replace(f"@{address}", f"@127.0.0.1:{port}")
        return url

    def add(self, kind):
        node = Node(self, kind)
        self.callback(node.stop)
        return node

    def _start_postgres(self):
        service = self.services["postgres"]
        user, password = (service["environment"][f"POSTGRES_{k}"] for k in ("USER", "PASSWORD"))
        server = self.enter_context(Postgres(user, password, options=service["command"][1:]))
        _, probe, *where = service["healthcheck"]["test"]
        subprocess.run([program(probe), "-q", *where, "--port", str(server.port)], check=True)
        return server.port

    def _start_redis(self):
        service = self.services["redis"]
        password = service["environment"]["REDISCLI_AUTH"]
        return self.enter_context(Redis(*service["command"][1:], password=password)).port
