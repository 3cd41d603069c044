"""Track which workers are alive, and whether calls can reach them.

Every second, a worker renews its row, and sends itself a test job that goes the way of a call:
through Redis, Celery, a thread and a borrowed database connection.
"""

import logging
import time
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from django.conf import settings
from django.db.models import QuerySet
from django.db.models.functions import Now
from django.utils import timezone

from orchestrator.models import Worker
from orchestrator.worker import leases
from orchestrator.worker.identity import this_worker
from plumbing import jobs, redis_connection
from plumbing.db import outages, patience, pool
from plumbing.db.sql import fetch

logger = logging.getLogger(__name__)

HEARTBEAT_S = 1
LOST_AFTER = timedelta(seconds=10)
# A silent connection must be replaced well before the worker is taken for lost.
PATIENCE = patience.Patience(answer_s=3, lock_s=1, idle_s=3)
_TEST_JOB_NAME = "callwarden.test_worker"
_NO_JOBS = "A worker is running, but no job reaches it."


@dataclass
class _Outage:
    cause: str
    since: datetime
    until: datetime | None = None


@dataclass
class _Health:
    beaten_at: float = float("-inf")
    took_job_at: float = float("-inf")
    tested_at: datetime | None = None
    caught_up_to: datetime | None = None
    outage: _Outage | None = None


_health = _Health()


def beat() -> None:
    outage = _health.outage
    row = Worker(
        name=this_worker.name,
        capacity=settings.WORKER_CALLS,
        seen_at=Now(),
        tested_at=_health.tested_at,
        caught_up_to=_health.caught_up_to,
        is_draining=this_worker.is_draining,
        outage=outage.cause if outage else "",
        outage_since=outage.since if outage else None,
        outage_until=outage.until if outage else None,
    )
    columns, started = [field.name for field in Worker._meta.fields[1:]], time.monotonic()
    try:
        Worker.objects.bulk_create(
            [row], update_conflicts=True, update_fields=columns, unique_fields=["name"]
        )
    except outages.DATABASE_DOWN as error:
        _note_outage(outages.cause_of(error))
        raise
    _health.beaten_at = started


def keep_beating() -> None:
    """Beat on a connection of this thread's own, since calls may be queueing for the others."""
    pool.do_without_pool()
    beat()
    leases.extend()


def beat_if_overdue() -> None:
    """Make sure that the worker has its row. Calls that it claims without one count as lost."""
    is_overdue = time.monotonic() - _health.beaten_at > LOST_AFTER.total_seconds() / 2
    if is_overdue and not this_worker.runs_python:
        beat()


def send_test_job() -> None:
    if this_worker.is_draining:
        return
    try:
        jobs.send_or_raise(_TEST_JOB_NAME, [time.time()], queue=this_worker.queue)
    except redis_connection.REDIS_DOWN as error:
        if _note_outage(cause := redis_connection.cause_of(error)):
            logger.error("No call can reach this worker. %s %s", cause, error)
        return
    if _health.tested_at and not takes_jobs() and not _is_out() and _note_outage(_NO_JOBS):
        logger.error(_NO_JOBS)


@jobs.job(_TEST_JOB_NAME)
def pass_test(sent_at: float) -> None:
    _health.took_job_at = time.monotonic()
    fetch("SELECT")
    now, sent = timezone.now(), datetime.fromtimestamp(sent_at, UTC)
    _health.tested_at, _health.caught_up_to = now, min(sent, now)
    outage = _health.outage
    # A read-only database passes this test, and only the heartbeat notices it.
    is_beating = time.monotonic() - _health.beaten_at < 2 * HEARTBEAT_S
    if outage and not outage.until and sent > outage.since and is_beating:
        outage.until = now
        logger.warning("Calls reach this worker again. The cause was: %s", outage.cause)


def takes_jobs() -> bool:
    return time.monotonic() - _health.took_job_at < LOST_AFTER.total_seconds()


def withdraw() -> None:
    Worker.objects.filter(name=this_worker.name).delete()


def alive() -> QuerySet[Worker]:
    return Worker.objects.filter(seen_at__gt=Now() - LOST_AFTER)


def ready() -> QuerySet[Worker]:
    """Return the workers that a call would reach."""
    passing = alive().filter(is_draining=False, tested_at__gt=Now() - LOST_AFTER)
    return passing.exclude(outage_since__isnull=False, outage_until=None)


def obstacle() -> str:
    """Say why no call would reach a worker. Blank if one would."""
    if ready().exists():
        return ""
    if not (workers := list(alive().filter(is_draining=False))):
        return "No worker is running."
    causes = (w.outage for w in workers if w.outage and not w.outage_until)
    return next((f"No worker can take calls. {cause}" for cause in causes), _NO_JOBS)


def _is_out() -> bool:
    return bool(_health.outage and not _health.outage.until)


def _note_outage(cause: str) -> bool:
    """Note that calls cannot run, and say whether that is news."""
    if (outage := _health.outage) and not outage.until:
        is_news, outage.cause = outage.cause != cause, cause
        return is_news
    _health.outage = _Outage(cause, timezone.now())
    return True
