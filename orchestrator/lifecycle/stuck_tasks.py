"""Remember the tasks whose lock this process could not get, and hardly wait for them again.

Otherwise the requests and jobs of one such task would take every thread and connection.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from uuid import UUID

from plumbing.db import outages, patience

logger = logging.getLogger(__name__)

_GLANCE_S = 0.01
_MAX_REMEMBERED = 10_000
_stuck: set[UUID | None] = set()


def is_stuck(task_id: UUID) -> bool:
    return task_id in _stuck


@contextmanager
def noticing(task_id: UUID | None, call_id: UUID | None = None) -> Iterator[None]:
    """Surround a transaction that locks a task, or the task of a call."""
    key, waits = task_id or call_id, patience.current.get()
    # Work with more patience has threads of its own, and does not try again.
    if key in _stuck and waits.lock_s == patience.BRIEF.lock_s:
        waits = replace(waits, lock_s=_GLANCE_S)
    try:
        with patience.of(waits):
            yield
    except (patience.GiveWay, *outages.DATABASE_DOWN) as error:
        if outages.is_busy(error) and key not in _stuck:
            if len(_stuck) >= _MAX_REMEMBERED:
                _stuck.clear()
            _stuck.add(key)
            which = f"task {task_id}" if task_id else f"the task of call {call_id}"
            logger.warning("A lock in the database is holding up %s.", which)
        raise
    _stuck.discard(key)
