"""Define and send Celery jobs.

A message may be lost or arrive twice. So it names only the work to look at, and the job reads from
the database whether anything is left to do.
"""

import functools
import json
import logging
import os
from collections.abc import Callable
from datetime import timedelta
from typing import Any, ParamSpec

from celery import shared_task
from django import db
from django.utils import timezone
from redis import RedisError

from plumbing.db import sql
from plumbing.redis_connection import send_command
from plumbing.tracing import current_trace_id

logger = logging.getLogger(__name__)

QUEUE = "callwarden"
P = ParamSpec("P")
DATABASE_DOWN = (db.OperationalError, db.InterfaceError)


def send(
    job_name: str,
    arguments: list[Any],
    *,
    time_limit: float | None = None,
    soft_time_limit: float | None = None,
    expires: float | None = None,
) -> bool:
    """Push a job to Redis, and say whether that worked.

    It writes Celery's protocol 2 in kombu's envelope itself, because `send_task` takes a
    millisecond.
    """
    job_id = os.urandom(16).hex()
    headers = {"task": job_name, "id": job_id, "timelimit": [time_limit, soft_time_limit]}
    if expires:
        headers["expires"] = (timezone.now() + timedelta(seconds=expires)).isoformat()
    message = {
        "body": json.dumps([arguments, {}, {}]),
        "content-type": "application/json",
        "content-encoding": "utf-8",
        "headers": headers,
        "properties": {"delivery_tag": job_id, "delivery_info": {"routing_key": QUEUE}},
    }
    try:
        send_command("LPUSH", QUEUE, json.dumps(message))
    except RedisError as error:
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
                sql.refresh()
                function(*args, **kwargs)
            except DATABASE_DOWN as error:
                logger.warning("%s is left for later: %s", name, error)

        shared_task(name=name)(run)
        return function

    return register
