"""Sending a Celery job. A message is only a doorbell: it may be lost, or arrive twice."""

import logging
from typing import Any

from celery import current_app
from kombu.exceptions import OperationalError
from redis import RedisError

logger = logging.getLogger(__name__)


def send(job_name: str, arguments: list[Any], **options: Any) -> bool:
    try:
        current_app.send_task(job_name, arguments, ignore_result=True, retry=False, **options)
    except (OperationalError, RedisError, OSError) as error:
        logger.warning("Could not send a job; the scheduler will send it again: %s", error)
        return False
    return True
