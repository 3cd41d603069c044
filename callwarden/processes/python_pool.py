"""Run a worker's prefork pool, for Python tools. Its one argument is the worker's name.

Such code may compute or block for ever, and only a process can be interrupted and killed.
"""

import os
import signal
import sys

from django.conf import settings

from callwarden.processes import celery_worker, database
from callwarden.processes.supervisor import kill_group

# The pool gets this signal if its worker dies. Celery has no use for it.
WORKER_GONE = signal.SIGUSR2

if __name__ == "__main__":
    # The group includes the programs that tools have started, which could still write.
    signal.signal(WORKER_GONE, lambda *_: kill_group(os.getpgrp()))
    database.set_up_django()
    from orchestrator.worker.identity import this_worker
    from plumbing.db import pool

    this_worker.name, this_worker.runs_python = sys.argv[1], True
    # Each process opens its pool at its first job, so none is shared by forking.
    pool.use_pool(1)
    worker = celery_worker.create(
        f"python.{this_worker.name}",
        pool="prefork",
        size=settings.PYTHON_PROCESSES,
        queues=[this_worker.python_queue],
    )
    worker.start()
