"""Change the state of tasks and calls. Every such change goes through `lock_task`.

It opens one transaction under the task's row lock. Before the commit, it works out what follows for
the task's other calls, and writes the audit events. Jobs are sent while the commit is under way,
and wait at the same lock. Waiting requests are woken only afterwards.
"""

import logging
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any
from uuid import UUID

from audit.log import SYSTEM, Actor
from orchestrator.lifecycle import stuck_tasks
from orchestrator.lifecycle.propagation import propagate
from orchestrator.lifecycle.task_transaction import (
    TaskTransaction,
    calls_held,
    held_calls_changed,
    task_entry,
    turn_topic,
)
from orchestrator.models import Owner, queries
from plumbing.db.outages import DATABASE_DOWN, is_busy
from plumbing.db.sql import pipelined
from plumbing.errors import NotFound
from plumbing.tracing import current_trace_id

__all__ = [
    "TaskTransaction",
    "calls_held",
    "held_calls_changed",
    "lock_task",
    "sweep_tasks",
    "task_entry",
    "turn_topic",
]

logger = logging.getLogger(__name__)

# A sweep looks for its tasks again after this long, so that its list is never very old.
_MAX_SWEEP_S = 2


@contextmanager
def lock_task(
    *, actor: Actor, task: UUID | None = None, call: UUID | None = None, owner: Owner | None = None
) -> Iterator[TaskTransaction]:
    """Open a transaction on a task, or on the task of a call.

    With `owner`, anybody else's task is not found.
    """
    with stuck_tasks.noticing(task, call), pipelined() as meanwhile:
        found = queries.select_task_for_update(task_id=task, call_id=call)
        if found is None or owner not in (None, found.task.owner):
            raise NotFound(f"There is no such {'task' if task else 'call'}.")
        current_trace_id.set(found.task.trace_id)
        txn = TaskTransaction(found, actor)
        yield txn
        propagate(txn)
        txn.write()
        meanwhile.append(txn.send_jobs)
    txn.announce()


def sweep_tasks(task_ids: Iterable[Any], work: Callable[[TaskTransaction], None]) -> bool:
    """Do a chore's work on each task, and say whether some are left for lack of time.

    A task that is locked, or that cannot be dealt with, does not keep the others waiting.
    """
    stop_at = time.monotonic() + _MAX_SWEEP_S
    for task_id in sorted(task_ids, key=stuck_tasks.is_stuck):
        if time.monotonic() > stop_at:
            return True
        try:
            with lock_task(task=task_id, actor=SYSTEM) as txn:
                work(txn)
        except DATABASE_DOWN as error:
            if not is_busy(error):
                raise
        except Exception:
            logger.exception("%s failed on task %s.", work.__name__, task_id)
    return False
