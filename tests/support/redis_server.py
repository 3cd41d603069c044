"""This module runs Debian's Redis on loopback."""

import subprocess
import tempfile

import redis

from tests.ports import free_port
from tests.support.processes import QUIET, crash
from tests.support.waiting import eventually

# Redis otherwise waits five seconds for more replicas before it serves the first.
_OPTIONS = ["--save", "", "--repl-diskless-sync-delay", "0"]


class Redis:
    def __init__(self, *options, password=None):
        self.options, self.port, self.process = options, free_port(), None
        self.client = redis.Redis(
            "127.0.0.1", self.port, password=password, decode_responses=True, retry=None
        )

    def __enter__(self):
        # A replica stores the copy that it is sent, and must not find another server's.
        self._folder = tempfile.TemporaryDirectory(prefix="callwarden-redis-")
        self.start()
        return self

    def __exit__(self, *_):
        self.crash()
        self._folder.cleanup()

    def url(self, port=None):
        return f"redis://127.0.0.1:{port or self.port}"

    def start(self):
        where = ["--bind", "127.0.0.1", "--port", str(self.port)]
        self.process = subprocess.Popen(
            ["redis-server", *_OPTIONS, *self.options, *where], cwd=self._folder.name, **QUIET
        )
        eventually(self._answers)

    def crash(self):
        crash(self.process)
        self.client.connection_pool.disconnect()

    def follow(self, primary):
        """Become a read-only replica, and return once the copy is made."""
        self.client.replicaof("127.0.0.1", primary.port)
        eventually(lambda: self.client.info("replication")["master_link_status"] == "up")

    def promote(self):
        self.client.replicaof("NO", "ONE")

    def _answers(self):
        assert self.process.poll() is None, "Redis did not start."
        try:
            return self.client.ping()
        except redis.ConnectionError:
            return False
