"""Share a few database connections among the threads of a process, through psycopg's pool."""

import logging
import time
from collections.abc import Callable
from typing import Any, TypeVar

from django.db import DEFAULT_DB_ALIAS, connections

from plumbing.db.backend.base import PooledLink
from plumbing.db.outages import DATABASE_DOWN, is_busy

logger = logging.getLogger(__name__)

T = TypeVar("T")
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.1, 2.0


def use_pool(size: int) -> None:
    """Have this process's threads borrow their connections from now on."""
    connections.close_all()
    connections.settings[DEFAULT_DB_ALIAS]["OPTIONS"]["pool"] = {
        "connection_class": PooledLink,
        "min_size": 0,
        "max_size": size,
        "max_idle": 30,
        # The pool's own pauses between attempts would grow to minutes. Each borrower starts anew.
        "reconnect_timeout": 0.5,
    }


def do_without_pool() -> None:
    """Give this thread a connection of its own, so that it never queues behind the others."""
    shared: Any = connections[DEFAULT_DB_ALIAS]
    if shared.pool:
        options = {k: v for k, v in shared.settings_dict["OPTIONS"].items() if k != "pool"}
        connections[DEFAULT_DB_ALIAS] = type(shared)(shared.settings_dict | {"OPTIONS": options})


def release() -> None:
    """Give this thread's connection back. Call this before a wait, and after each piece of work."""
    database: Any = connections[DEFAULT_DB_ALIAS]
    if database.connection is not None and not database.in_atomic_block and database.pool:
        database.close()


def persist(work: Callable[[], T], *, for_s: float, what: str) -> T:
    """Do the work, and try again for some time while the database is away or a lock is taken."""
    give_up_at, pause_s = time.monotonic() + for_s, _FIRST_PAUSE_S
    while True:
        try:
            return work()
        except DATABASE_DOWN as error:
            if time.monotonic() + pause_s > give_up_at:
                raise
            if pause_s == _FIRST_PAUSE_S and not is_busy(error):
                logger.warning("Could not %s yet: %s", what, error)
        finally:
            release()
        time.sleep(pause_s)
        pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)
