"""Adapt Celery's prefork pool to hand each job straight to the first idle process.

The stock pool registers every process's pipe with the poller for each job, and takes the processes
in turn, so that each job meets cold caches. This leans on Celery's internals, hence its narrow pin.
"""

import gc
from typing import Any

from celery.concurrency import asynpool, prefork


class _Direct(asynpool.AsynPool):
    def _create_worker_process(self, index: int) -> Any:
        # The processes share our memory only as long as the collector leaves it alone.
        gc.freeze()
        return super()._create_worker_process(index)  # type: ignore[misc]

    def _create_write_handlers(self: Any, hub: Any, **options: Any) -> None:
        super()._create_write_handlers(hub, **options)  # type: ignore[misc]
        write, waiting = hub.consolidate_callback, self.outbound_buffer

        def hand_out() -> None:
            if waiting:
                idle = self._all_inqueues - self._busy_workers - self._active_writes
                write(sorted(idle)[: len(waiting)])

        self.on_poll_start = hand_out


class TaskPool(prefork.TaskPool):
    Pool = _Direct
