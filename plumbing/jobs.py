"""Define and send Celery jobs.

A message may be lost or arrive twice. So it names only the work to look at, and the job reads from
the database whether anything is left to do.
"""

import functools
import logging
import threading
from collections.abc import Callable
from typing import Any, ParamSpec

from celery import current_app, shared_task
from kombu import Exchange, Producer, Queue

from plumbing.db import patience, pool
from plumbing.db.outages import DATABASE_DOWN
from plumbing.redis_connection import REDIS_DOWN, reconnecting
from plumbing.tracing import current_trace_id

logger = logging.getLogger(__name__)

# Every worker takes jobs from this queue.
QUEUE = "callwarden"
P = ParamSpec("P")
# A producer is for one thread at a time. Celery's pool of them could not be replaced all at once.
_sending = threading.Lock()


@functools.lru_cache(100)
def queue_named(name: str) -> Queue:
    """Return a queue that is only a list in Redis, and leaves nothing else there."""
    return Queue(name, Exchange(""), name, no_declare=True)


def send(job_name: str, arguments: list[Any], *, queue: str = QUEUE, **options: Any) -> bool:
    """Send a job, with any options of Celery's `send_task`, and say whether that worked."""
    try:
        send_or_raise(job_name, arguments, queue=queue, **options)
    except REDIS_DOWN as error:
        logger.warning("Redis did not take a job, which will be sent again: %s", error)
        return False
    return True


def send_or_raise(job_name: str, arguments: list[Any], *, queue: str, **options: Any) -> None:
    def publish() -> None:
        current_app.send_task(
            job_name,
            arguments,
            queue=queue_named(queue),  # type: ignore[arg-type]
            producer=_producer(),
            retry=False,
            ignore_result=True,
            **options,
        )

    with _sending:
        reconnecting(publish, _drop_producer)


@functools.cache
def _producer() -> Producer:
    return Producer(current_app.connection_for_write(), auto_declare=False)


def _drop_producer() -> None:
    _producer().connection.collect()  # type: ignore[union-attr]
    _producer.cache_clear()


def job(name: str) -> Callable[[Callable[P, None]], Callable[P, None]]:
    """Make a function a job. If the database is away, whatever asked for it will ask again."""

    def register(function: Callable[P, None]) -> Callable[P, None]:
        @functools.wraps(function)
        def run(*args: P.args, **kwargs: P.kwargs) -> None:
            current_trace_id.set("")
            try:
                with patience.of(patience.BRIEF):
                    function(*args, **kwargs)
            except DATABASE_DOWN as error:
                logger.warning("%s is left for later: %s", name, error)
            finally:
                pool.release()

        shared_task(name=name)(run)
        return function

    return register
