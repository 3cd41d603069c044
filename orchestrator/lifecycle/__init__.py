"""Change the state of tasks and calls. Every such change goes through `lock_task`.

It opens one transaction under the task's row lock. Before the commit, it works out what follows for
the task's other calls, and writes the audit events. Jobs are sent while the commit is under way,
and wait at the same lock. Waiting requests are woken only afterwards.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from uuid import UUID

from audit.log import Actor
from orchestrator.lifecycle.propagation import propagate
from orchestrator.lifecycle.task_transaction import (
    TaskTransaction,
    held_calls_changed,
    task_entry,
    turn_topic,
)
from orchestrator.models import queries
from plumbing.db.sql import pipelined
from plumbing.errors import NotFound
from plumbing.tracing import current_trace_id

__all__ = ["TaskTransaction", "held_calls_changed", "lock_task", "task_entry", "turn_topic"]


@contextmanager
def lock_task(
    *, actor: Actor, task: UUID | None = None, call: UUID | None = None, owner: str | None = None
) -> Iterator[TaskTransaction]:
    """Open a transaction on a task, or on the task of a call.

    With `owner`, another agent's task is not found.
    """
    with pipelined() as meanwhile:
        found = queries.select_task_for_update(task_id=task, call_id=call)
        if found is None or owner not in (None, found.task.agent):
            raise NotFound(f"There is no such {'task' if task else 'call'}.")
        current_trace_id.set(found.task.trace_id)
        txn = TaskTransaction(found, actor)
        yield txn
        propagate(txn)
        txn.write()
        meanwhile.append(txn.send_jobs)
    txn.announce()
