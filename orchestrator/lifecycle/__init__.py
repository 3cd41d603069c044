"""The one way to change a task or its calls.

A change is one transaction under the task's row lock. Before it commits, it settles what follows
for the task's other calls and writes its audit events. Its jobs travel while it commits, and wait
at the same lock. Only after the commit does it ring doorbells.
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
    """Lock a task, or the task of a call, and change it. An `owner` finds only its own."""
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
