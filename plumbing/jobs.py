"""Celery jobs. A message is only a doorbell: it may be lost, or arrive twice."""

import functools
import logging
from collections.abc import Callable
from typing import Any, ParamSpec

from celery import current_app, shared_task
from django import db
from django.db import close_old_connections
from kombu.exceptions import OperationalError
from redis import RedisError

from plumbing.tracing import current_trace_id

logger = logging.getLogger(__name__)

P = ParamSpec("P")
DATABASE_DOWN = (db.OperationalError, db.InterfaceError)


def send(job_name: str, arguments: list[Any], **options: Any) -> bool:
    try:
        current_app.send_task(job_name, arguments, ignore_result=True, retry=False, **options)
    except (OperationalError, RedisError, OSError) as error:
        logger.warning("Could not send a job; the scheduler will send it again: %s", error)
        return False
    return True


def job(name: str) -> Callable[[Callable[P, None]], Callable[P, None]]:
    """Make a function a job. If the database is away, whatever asked for it will ask again."""

    def register(function: Callable[P, None]) -> Callable[P, None]:
        @functools.wraps(function)
        def run(*args: P.args, **kwargs: P.kwargs) -> None:
            current_trace_id.set("")
            try:
                close_old_connections()
                function(*args, **kwargs)
            except DATABASE_DOWN as error:
                logger.warning("%s is left for later: %s", name, error)

        shared_task(name=name)(run)
        return function

    return register
