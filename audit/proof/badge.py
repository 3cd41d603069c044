"""The console's verdict on the chain. It is kept in Redis, out of the database's reach."""

import json
import logging
from contextlib import suppress
from datetime import datetime
from typing import Any

from django.utils import timezone
from redis import RedisError

from audit.proof import sealing, trust
from audit.proof.stored import verify_database
from audit.proof.verifying import Broken
from plumbing import jobs
from plumbing.doorbell import redis_client

logger = logging.getLogger(__name__)

INTERVAL_S = 6 * 3600
_ASK_AGAIN_S = 3600
_JOB_NAME = _KEY = "callwarden.verify_log"


def ask_for_check() -> None:
    jobs.send(_JOB_NAME, [], expires=INTERVAL_S)


def ask_unless_checked() -> None:
    """For when Redis has lost the verdict."""
    with suppress(RedisError):
        if not verdict() and redis_client().set(f"{_KEY}:asked", 1, nx=True, ex=_ASK_AGAIN_S):
            ask_for_check()


def keep_sealing() -> bool:
    """The scheduler's chore."""
    try:
        return sealing.seal_batch()
    except Broken as broken:
        if (verdict() or {}).get("fault") != str(broken):
            logger.error("%s", broken)
            set_verdict(fault=str(broken))
        return False


def verdict() -> dict[str, Any] | None:
    try:
        stored: Any = redis_client().get(_KEY)
    except RedisError:
        return None
    found = json.loads(stored) if stored else None
    return found and found | {"at": datetime.fromisoformat(found["at"])}


@jobs.job(_JOB_NAME)
def check() -> None:
    try:
        head = verify_database(trust.trusted_keys(), trust.known_head())
    except Broken as broken:
        set_verdict(fault=str(broken))
    else:
        set_verdict(records=head.number, head=str(head))


def set_verdict(**found: Any) -> None:
    # An old verdict lapses, so that checks which have stopped do not pass for good ones.
    stored = json.dumps({"at": timezone.now().isoformat(), **found})
    redis_client().set(_KEY, stored, ex=2 * INTERVAL_S)
