"""Asking Celery to run calls. A message is only a doorbell: it may be lost or arrive twice."""

import logging
from collections.abc import Iterable
from typing import Any
from uuid import UUID

from celery import current_app
from kombu.exceptions import OperationalError
from redis import RedisError

logger = logging.getLogger(__name__)

JOB_NAME = "callwarden.run_call"
QUEUE = "callwarden"
# Past the soft limit a job has this long to record its outcome before it is killed.
HARD_LIMIT_MARGIN_S = 8


def send_jobs(calls: Iterable[tuple[UUID, float]]) -> None:
    """Takes each call's id and timeout."""
    for call_id, timeout_s in calls:
        limits = {"soft_time_limit": timeout_s, "time_limit": timeout_s + HARD_LIMIT_MARGIN_S}
        if not send(JOB_NAME, [str(call_id), timeout_s], **limits):
            return


def send(job_name: str, arguments: list[Any], **options: Any) -> bool:
    try:
        current_app.send_task(job_name, arguments, ignore_result=True, retry=False, **options)
    except (OperationalError, RedisError, OSError) as error:
        logger.warning("Could not send a job; the scheduler will send it again: %s", error)
        return False
    return True
