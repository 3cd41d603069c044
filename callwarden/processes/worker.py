"""Run the Celery worker, with its heartbeat and its MCP hub."""

import atexit
import json
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import warnings
from pathlib import Path
from typing import Any

from celery import bootsteps
from celery.exceptions import SecurityWarning
from django.conf import settings

from callwarden.celery import app
from callwarden.processes import liveness
from callwarden.processes.pool import TaskPool
from callwarden.processes.supervisor import die_with_parent, python_process
from governance.monitoring import alert_conditions
from orchestrator.worker import heartbeats
from plumbing.mcp.hub_client import HUB_VARIABLE, clear_ready_marks

_NAME = f"{os.getpid()}@{socket.gethostname()}"


class Heartbeat(bootsteps.StartStopStep):
    """Announce the worker, but only while it is taking jobs from the broker."""

    requires = ("celery.worker.consumer.tasks:Tasks",)
    timers: tuple[Any, ...] = ()

    def start(self, parent: Any) -> None:
        heartbeats.announce(_NAME)
        liveness.touch_file()
        self.timers = (
            parent.timer.call_repeatedly(5 * heartbeats.HEARTBEAT_S, liveness.touch_file),
            parent.timer.call_repeatedly(heartbeats.HEARTBEAT_S, heartbeats.announce, (_NAME,)),
            parent.timer.call_repeatedly(alert_conditions.INTERVAL_S, alert_conditions.send_job),
        )

    def stop(self, parent: Any) -> None:
        for timer in self.timers:
            timer.cancel()
        heartbeats.withdraw(_NAME)

    shutdown = stop


class McpHub(bootsteps.StartStopStep):
    """Keep the hub process running. The socket is ours, so requests queue while it restarts."""

    requires = ("celery.worker.components:Timer",)
    process: subprocess.Popen[bytes] | None = None

    def create(self, parent: Any) -> None:
        # This runs before the pool starts, so that its processes inherit the variable.
        self.folder = Path(tempfile.mkdtemp(prefix="callwarden-hub-", dir="/tmp"))
        os.environ[HUB_VARIABLE] = str(self.folder / "socket")
        self.listener = socket.socket(socket.AF_UNIX)
        self.listener.bind(os.environ[HUB_VARIABLE])
        self.listener.listen(1024)

    def start(self, parent: Any) -> None:
        self._keep_running()
        self.timer = parent.timer.call_repeatedly(heartbeats.HEARTBEAT_S, self._keep_running)

    def stop(self, parent: Any) -> None:
        """End the hub only when this process exits, as jobs that are finishing still need it."""
        atexit.register(self._end)

    terminate = stop

    def _keep_running(self) -> None:
        if self.process is None or self.process.poll() is not None:
            clear_ready_marks()
            options = settings.MCP_PROCESSES, settings.MCP_IDLE_S, settings.LOGGING
            self.process = subprocess.Popen(
                python_process("hub", "plumbing.mcp", *map(json.dumps, options)).command,
                stdin=self.listener.fileno(),
                preexec_fn=die_with_parent(signal.SIGTERM),
            )

    def _end(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
        if self.process:
            self.process.terminate()
            self.process.wait()


def run() -> None:
    app.steps["worker"].add(McpHub)
    # Only a prefork pool enforces time limits.
    app.conf.worker_pool = TaskPool
    app.conf.imports = [
        "audit.forwarding.jobs",
        "audit.sealing.log_checks",
        "governance.retention",
        "governance.replay.jobs",
        "orchestrator.worker.jobs",
        "orchestrator.worker.previews",
        "orchestrator.worker.drift_checks",
        "governance.monitoring.alert_conditions",
        "plumbing.notifications.outbox",
    ]
    app.steps["consumer"].add(Heartbeat)
    # The warning is about pickled messages, which this worker does not accept.
    warnings.simplefilter("ignore", SecurityWarning)
    app.worker_main(
        [
            "--quiet",
            "worker",
            f"--concurrency={settings.WORKER_PROCESSES}",
            f"--hostname={_NAME}",
            "--without-gossip",
            "--without-mingle",
            "--without-heartbeat",
        ]
    )
