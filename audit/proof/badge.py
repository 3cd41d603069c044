"""The console's verdict on the chain. It is kept in Redis, out of the database's reach."""

import json
from datetime import datetime
from typing import Any

from celery import shared_task
from django.db import close_old_connections
from django.utils import timezone
from redis import RedisError

from audit.proof import trust
from audit.proof.stored import verify_database
from audit.proof.verifying import Broken
from plumbing import jobs
from plumbing.doorbell import redis_client

INTERVAL_S = 6 * 3600
_JOB_NAME = _KEY = "callwarden.verify_log"


def ask_for_check() -> None:
    jobs.send(_JOB_NAME, [], expires=INTERVAL_S)


def verdict() -> dict[str, Any] | None:
    try:
        stored: Any = redis_client().get(_KEY)
    except RedisError:
        return None
    found = json.loads(stored) if stored else None
    return found and found | {"at": datetime.fromisoformat(found["at"])}


@shared_task(name=_JOB_NAME)
def check() -> None:
    close_old_connections()
    found: dict[str, Any] = {"at": timezone.now().isoformat()}
    try:
        found["records"] = verify_database(trust.trusted_keys(), trust.known_head()).number
    except Broken as broken:
        found["fault"] = str(broken)
    # An old verdict lapses, so that checks which have stopped do not pass for good ones.
    redis_client().set(_KEY, json.dumps(found), ex=2 * INTERVAL_S)
