"""Expire overdue calls, recover those of lost workers, and dispatch lost jobs again.

Any number of schedulers may run this.
"""

import logging
import time
from contextlib import suppress
from datetime import timedelta

from django.db import transaction
from django.db.models import Min, QuerySet
from django.db.models.functions import Now
from django.utils import timezone

from orchestrator.codes import Code, Effect, Failure
from orchestrator.lifecycle import TaskTransaction, dispatch, sweep_tasks, transitions
from orchestrator.lifecycle.decision_columns import QUEUE_PATIENCE
from orchestrator.models import LOST_WORKER, OPEN, Call, Kind, State, Worker
from orchestrator.results.outcomes import Outcome
from orchestrator.worker import heartbeats
from orchestrator.worker.identity import python_queue_of, queue_of
from plumbing import jobs
from plumbing.redis_connection import REDIS_DOWN, reconnecting, redis_client
from registry.versions import policy_version

logger = logging.getLogger(__name__)

MAX_LEASES = 3
# A read's agent is kept waiting this long at most for a rerun. Otherwise it is told, and may try
# again. A write always waits, since a frozen worker could still send it after the task's next one.
_RERUN_WITHIN = timedelta(seconds=30)
_BATCH = 500
# Once the workers have taken later jobs, a call that is still unclaimed has lost its message.
_LOST_WHEN_IDLE, _LOST_WHEN_BUSY = timedelta(seconds=2), timedelta(seconds=60)


class _Watch:
    """This knows for how long the scheduler has been in touch with the database without a break.

    After an outage every heartbeat is old, and the workers need some time to renew theirs.
    """

    _since = _last = float("-inf")

    def is_unbroken(self) -> bool:
        now, limit_s = time.monotonic(), heartbeats.LOST_AFTER.total_seconds()
        if now - self._last > limit_s / 3:
            self._since = now
        self._last = now
        return now - self._since > limit_s


_watch = _Watch()


def end_deadlines() -> bool:
    overdue = Call.objects.filter(state__in=OPEN, kind=Kind.PLAIN, deadline__lte=timezone.now())
    return sweep_tasks(_tasks_of(overdue), _end_deadlines)


def give_up_silent_workers() -> None:
    silent = Worker.objects.filter(seen_at__lt=Now() - heartbeats.LOST_AFTER)
    with transaction.atomic():
        # Locking fails on a read-only database, where no worker can beat.
        names = list(silent.select_for_update(skip_locked=True).values_list("name", flat=True))
        if not _watch.is_unbroken():
            return
        Worker.objects.filter(name__in=names).delete()
    for name in names:
        logger.error("The worker %s has missed its heartbeats, and is taken for lost.", name)
        with suppress(*REDIS_DOWN):
            redis_client().delete(queue_of(name), python_queue_of(name))


def recover_abandoned_calls() -> bool:
    return sweep_tasks(_tasks_of(_abandoned()), _recover_abandoned)


def dispatch_lost_jobs() -> None:
    caught_up_to = heartbeats.ready().aggregate(at=Min("caught_up_to"))["at"]
    if caught_up_to is None:
        return
    try:
        is_busy = reconnecting(lambda: redis_client().llen(jobs.QUEUE))
    except REDIS_DOWN:
        return
    before = caught_up_to - (_LOST_WHEN_BUSY if is_busy else _LOST_WHEN_IDLE)
    unclaimed = Call.objects.filter(state=State.QUEUED, parked=False, dispatched_at__lte=before)
    # Waiting for no row, this can be neither held up nor part of a deadlock.
    unlocked = unclaimed.select_for_update(skip_locked=True, no_key=True).order_by("dispatched_at")
    with transaction.atomic():
        calls = list(unlocked.values_list("task", "id", "timeout_s")[:_BATCH])
        Call.objects.filter(id__in=[call[1] for call in calls]).update(dispatched_at=timezone.now())
    dispatch.send_jobs(calls)


def _tasks_of(calls: QuerySet[Call]) -> QuerySet[Call, object]:
    return calls.order_by().values_list("task", flat=True).distinct()


def _abandoned() -> QuerySet[Call]:
    """Return the running calls whose worker has gone. An earlier release's calls name none."""
    running = Call.objects.filter(state=State.RUNNING).exclude(worker__in=["", LOST_WORKER])
    return running.exclude(worker__in=Worker.objects.values("name"))


def _recover_abandoned(txn: TaskTransaction) -> None:
    """End the calls of a lost worker, or free their room until their leases end."""
    for call in map(txn.call, _abandoned().filter(task=txn.task).values_list("id", flat=True)):
        assert call.deadline
        if not _is_safe_to_repeat(txn, call):
            transitions.leave_unknown(txn, call)
        elif call.deadline - txn.now > _RERUN_WITHIN and not call.is_write:
            _fail(txn, call)
        else:
            txn.update(call, worker=LOST_WORKER)


def _end_deadlines(txn: TaskTransaction) -> None:
    for call in txn.open_calls():
        if call.kind != Kind.PLAIN or call.deadline is None or call.deadline > txn.now:
            continue
        if call.state == State.RUNNING:
            _end_lease(txn, call)
        elif call.state == State.QUEUED and call.dispatched_at is None:
            # It waits for other calls, which have deadlines of their own.
            txn.update(call, deadline=txn.now + QUEUE_PATIENCE)
        else:
            transitions.expire(txn, call)


def _end_lease(txn: TaskTransaction, call: Call) -> None:
    """Rerun or end a call whose lease ran out, because its worker died or stalled."""
    if not _is_safe_to_repeat(txn, call):
        transitions.leave_unknown(txn, call)
    elif may_run_again(txn, call):
        transitions.requeue(txn, call, "The worker did not report back.")
    else:
        _fail(txn, call)


def may_run_again(txn: TaskTransaction, call: Call) -> bool:
    return _is_safe_to_repeat(txn, call) and call.lease < MAX_LEASES and not txn.task.closed_at


def _is_safe_to_repeat(txn: TaskTransaction, call: Call) -> bool:
    """Say whether its tool was safe to repeat when it was sent, and staff still say so."""
    then, now = (
        policy_version(call.policy_version).tools[call.tool],
        txn.policy.tools.get(call.tool),
    )
    return then.safe_to_repeat and (now or then).safe_to_repeat


def _fail(txn: TaskTransaction, call: Call) -> None:
    message = f"{transitions.WORKER_LOST} It is safe to repeat."
    failure = Failure(Code.UNAVAILABLE, message, retryable=True)
    transitions.finish(txn, call, Outcome(Effect.UNKNOWN, failure=failure))
