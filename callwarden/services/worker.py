"""The Celery worker."""

import gc
import os
import socket
import warnings
from typing import Any

from celery import bootsteps
from celery.exceptions import SecurityWarning
from django.conf import settings

from callwarden.celery import app
from orchestrator.running import workers

_NAME = f"{os.getpid()}@{socket.gethostname()}"


class Heartbeat(bootsteps.StartStopStep):
    """Runs only while the worker is taking jobs from the broker."""

    requires = ("celery.worker.consumer.tasks:Tasks",)
    timer: Any = None

    def start(self, parent: Any) -> None:
        workers.announce(_NAME)
        self.timer = parent.timer.call_repeatedly(workers.HEARTBEAT_S, workers.announce, (_NAME,))

    def stop(self, parent: Any) -> None:
        if self.timer:
            self.timer.cancel()
        workers.withdraw(_NAME)

    shutdown = stop


def run() -> None:
    app.conf.imports = ["orchestrator.running.jobs"]
    app.steps["consumer"].add(Heartbeat)
    # The warning is about pickled messages, which this worker does not accept.
    warnings.simplefilter("ignore", SecurityWarning)
    # The pool's processes share our memory only as long as the collector leaves it alone.
    gc.freeze()
    app.worker_main(
        [
            "--quiet",
            "worker",
            # The only pool that enforces time limits.
            "--pool=prefork",
            f"--concurrency={settings.WORKER_PROCESSES}",
            f"--hostname={_NAME}",
            "--without-gossip",
            "--without-mingle",
            "--without-heartbeat",
        ]
    )
