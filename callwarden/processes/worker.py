"""Run a worker: Celery's thread pool, its chores and its child processes."""

import os
import secrets
import socket
import threading
import time
from contextlib import suppress

from celery.signals import worker_shutting_down
from django.conf import settings

from callwarden.processes import celery_worker, liveness
from callwarden.processes.supervisor import allow_many_files
from callwarden.processes.worker_children import Children
from governance.monitoring import alert_conditions
from orchestrator.worker import heartbeats, parking
from orchestrator.worker.identity import this_worker
from plumbing import chores, deadlines, jobs
from plumbing.chores import Chore
from plumbing.db import patience, pool
from plumbing.db.outages import DATABASE_DOWN
from plumbing.notifications import outbox
from registry.versions import policy_in_force

# The heartbeat has one more. Threads run one at a time, so more connections would gain little.
CONNECTIONS = 10
# Running calls never take these, so previews, forwarding and parking always find a thread.
_SPARE_THREADS = 400


def run() -> int:
    allow_many_files()
    pool.use_pool(CONNECTIONS)
    # In a container, a worker that starts again has the same host name and process id.
    this_worker.name = f"{os.getpid()}-{secrets.token_hex(4)}@{socket.gethostname()}"
    size, queues = settings.WORKER_CALLS + _SPARE_THREADS, [jobs.QUEUE, this_worker.queue]
    worker = celery_worker.create(this_worker.name, pool="threads", size=size, queues=queues)
    children, drain = Children(), _Drain()
    worker_shutting_down.connect(lambda **_: drain.begin(children), weak=False)
    stopped = threading.Event()
    beating, *_ = chores.start(
        [
            Chore(heartbeats.keep_beating, heartbeats.HEARTBEAT_S, heartbeats.PATIENCE),
            Chore(heartbeats.send_test_job, heartbeats.HEARTBEAT_S),
            Chore(parking.offer_next, parking.INTERVAL_S, patience.BRIEF),
            Chore(_look_for_python_tools, 1, patience.BRIEF),
            Chore(children.keep_running, 0.2),
            Chore(outbox.send_due, 0.5, patience.BRIEF),
            Chore(alert_conditions.check, alert_conditions.INTERVAL_S),
            Chore(_touch_file_while_taking_jobs, 1),
        ],
        until=stopped,
    )
    try:
        worker.start()
        return int(worker.exitcode or 0)
    finally:
        drain.begin(children)
        children.end(within_s=drain.ends_at - time.monotonic())
        stopped.set()
        beating.join()
        # The scheduler then ends at once whatever calls this worker has left running.
        with suppress(*DATABASE_DOWN), patience.of(heartbeats.PATIENCE):
            heartbeats.withdraw()


class _Drain:
    """A drain gives running calls some time to finish, and then ends those that are left."""

    ends_at = float("inf")

    def begin(self, children: Children) -> None:
        if not this_worker.is_draining:
            this_worker.is_draining = True
            self.ends_at = time.monotonic() + settings.DRAIN_S
            children.drain()
            timer = threading.Timer(settings.DRAIN_S, deadlines.end_all)
            timer.daemon = True
            timer.start()


def _look_for_python_tools() -> None:
    if not this_worker.needs_python_pool:
        tools = policy_in_force().tools.values()
        this_worker.needs_python_pool |= any(tool.upstream.kind == "python" for tool in tools)


def _touch_file_while_taking_jobs() -> None:
    if heartbeats.takes_jobs():
        liveness.touch_file()
