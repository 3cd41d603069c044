"""Keep a worker's child processes running: its MCP hub, and its pool for Python tools."""

import contextlib
import json
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import threading
from pathlib import Path

from django.conf import settings

from callwarden.processes import python_pool
from callwarden.processes.supervisor import die_with_parent, kill_group, python_process
from orchestrator.worker.identity import this_worker
from plumbing.mcp.hub_client import BACKLOG, HUB_VARIABLE, clear_ready_marks

_HUB_GRACE_S = 10


class Children:
    """Each child has its own session, or a signal to the worker's group would end its calls."""

    def __init__(self) -> None:
        self._folder = Path(tempfile.mkdtemp(prefix="callwarden-hub-", dir="/tmp"))
        os.environ[HUB_VARIABLE] = str(self._folder / "socket")
        # The socket is ours, so requests queue while the hub restarts.
        self._listener = socket.socket(socket.AF_UNIX)
        self._listener.bind(os.environ[HUB_VARIABLE])
        self._listener.listen(BACKLOG)
        self._hub: subprocess.Popen[bytes] | None = None
        self._python_pool: subprocess.Popen[bytes] | None = None
        self._lock, self._has_ended = threading.Lock(), False

    def keep_running(self) -> None:
        """Start what is not running. Linux ties a child's life to the thread that calls this."""
        with self._lock:
            if not (self._has_ended or _runs(self._hub)):
                clear_ready_marks()
                options = settings.MCP_PROCESSES, settings.MCP_IDLE_S, settings.LOGGING
                self._hub = subprocess.Popen(
                    python_process("hub", "plumbing.mcp", *map(json.dumps, options)).command,
                    stdin=self._listener.fileno(),
                    start_new_session=True,
                    preexec_fn=die_with_parent(signal.SIGTERM),
                )
            is_needed = this_worker.needs_python_pool and not this_worker.is_draining
            if is_needed and not _runs(self._python_pool):
                if self._python_pool:
                    # A program that a tool started could write after its call has been settled.
                    kill_group(self._python_pool.pid)
                self._python_pool = subprocess.Popen(
                    python_process("python pool", python_pool.__name__, this_worker.name).command,
                    stdin=subprocess.DEVNULL,
                    start_new_session=True,
                    preexec_fn=die_with_parent(python_pool.WORKER_GONE),
                )

    def drain(self) -> None:
        """Have the Python pool finish its calls, and take no more."""
        if self._python_pool:
            self._python_pool.terminate()

    def end(self, within_s: float) -> None:
        with self._lock:
            self._has_ended = True
        _end(self._python_pool, within_s)
        _end(self._hub, _HUB_GRACE_S)
        shutil.rmtree(self._folder, ignore_errors=True)


def _runs(process: subprocess.Popen[bytes] | None) -> bool:
    return process is not None and process.poll() is None


def _end(process: subprocess.Popen[bytes] | None, within_s: float) -> None:
    if process:
        process.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(max(0, within_s))
        kill_group(process.pid)
        process.wait()
