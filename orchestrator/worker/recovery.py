"""Expire overdue calls, recover lost leases and dispatch lost jobs again.

Any number of schedulers may run this.
"""

import logging
import time
from datetime import timedelta

from django.db import DatabaseError
from django.utils import timezone
from redis import RedisError

from audit.log import SYSTEM
from orchestrator.codes import Code, Effect, Failure
from orchestrator.lifecycle import TaskTransaction, dispatch, lock_task, transitions
from orchestrator.lifecycle.decision_columns import QUEUE_PATIENCE
from orchestrator.models import OPEN, Call, Kind, State
from orchestrator.results.outcomes import Outcome
from plumbing import jobs
from plumbing.redis_connection import redis_client
from registry.versions import policy_version

logger = logging.getLogger(__name__)

MAX_LEASES = 3
_BATCH = 500
# The scheduler has other chores.
_MAX_SWEEP_S = 2
# With Celery's queue empty, a call that is still unclaimed has probably lost its message.
_LOST_WHEN_IDLE, _LOST_WHEN_BUSY = timedelta(seconds=2), timedelta(seconds=60)


def end_deadlines() -> None:
    overdue = Call.objects.filter(state__in=OPEN, kind=Kind.PLAIN, deadline__lte=timezone.now())
    stop_at = time.monotonic() + _MAX_SWEEP_S
    for task_id in dict.fromkeys(
        overdue.order_by("deadline").values_list("task", flat=True)[:_BATCH]
    ):
        try:
            with lock_task(task=task_id, actor=SYSTEM) as txn:
                for call in txn.open_calls():
                    _end_deadline(txn, call)
        except DatabaseError:
            raise
        except Exception:
            # One task that cannot be dealt with must not keep the others waiting.
            logger.exception("Could not end the deadlines of task %s.", task_id)
        if time.monotonic() > stop_at:
            return


def dispatch_lost_jobs() -> None:
    try:
        patience = _LOST_WHEN_BUSY if redis_client().llen(jobs.QUEUE) else _LOST_WHEN_IDLE
    except RedisError:
        return
    now = timezone.now()
    unclaimed = Call.objects.filter(
        state=State.QUEUED, parked=False, dispatched_at__lte=now - patience
    )
    calls = list(
        unclaimed.order_by("dispatched_at").values_list("task", "id", "timeout_s")[:_BATCH]
    )
    for _, call_id, _ in calls:
        # Updating one row at a time can never be part of a deadlock.
        unclaimed.filter(id=call_id).update(dispatched_at=now)
    dispatch.send_jobs(calls)


def _end_deadline(txn: TaskTransaction, call: Call) -> None:
    if call.kind != Kind.PLAIN or call.deadline is None or call.deadline > txn.now:
        return
    if call.state == State.RUNNING:
        _recover(txn, call)
    elif call.state == State.QUEUED and call.dispatched_at is None:
        # It waits for other calls, which have deadlines of their own.
        txn.update(call, deadline=txn.now + QUEUE_PATIENCE)
    else:
        transitions.expire(txn, call)


def _recover(txn: TaskTransaction, call: Call) -> None:
    """Rerun or end a call whose lease ran out, because its worker died or stalled."""
    if not policy_version(call.policy_version).tools[call.tool].safe_to_repeat:
        transitions.leave_unknown(txn, call)
    elif call.lease >= MAX_LEASES or txn.task.closed_at:
        message = f"{transitions.WORKER_LOST} It is safe to repeat."
        failure = Failure(Code.UNAVAILABLE, message, retryable=True)
        transitions.finish(txn, call, Outcome(Effect.UNKNOWN, failure=failure))
    else:
        transitions.requeue(txn, call)
