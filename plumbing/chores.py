"""Run periodic chores, each on a thread of its own, so that a stuck one holds up no other."""

import logging
import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from plumbing.db import patience, pool
from plumbing.db.outages import DATABASE_DOWN, cause_of
from plumbing.tracing import current_trace_id

logger = logging.getLogger(__name__)

_RETRY_S, _PAUSE_AFTER_BUG_S = 1, 10


@dataclass(frozen=True)
class Chore:
    """A chore's `work` returns True if it has more to do at once."""

    work: Callable[[], bool | None]
    every_s: float
    waits: patience.Patience = patience.ORDINARY

    @property
    def name(self) -> str:
        function = getattr(self.work, "func", self.work)
        return f"{function.__module__}.{function.__name__}"


def start(chores: Iterable[Chore], until: threading.Event) -> list[threading.Thread]:
    threads = [
        threading.Thread(target=_repeat, args=[chore, until], name=chore.name, daemon=True)
        for chore in chores
    ]
    for thread in threads:
        thread.start()
    return threads


def once(work: Callable[[], None]) -> None:
    """Do something in the background, as a chore would be done."""
    threading.Thread(target=_do, args=[Chore(work, 0)], daemon=True).start()


def _repeat(chore: Chore, until: threading.Event) -> None:
    while not until.is_set():
        until.wait(_do(chore))


def _do(chore: Chore) -> float:
    """Do the chore once, and return the pause before its next run."""
    current_trace_id.set("")
    patience.current.set(chore.waits)
    try:
        return 0 if chore.work() else chore.every_s
    except DATABASE_DOWN as error:
        # Every chore meets the same outage, and the log drops lines that start alike.
        logger.warning("A chore has to wait. %s %s (%s)", cause_of(error), error, chore.name)
        return _RETRY_S
    except Exception:
        logger.exception("%s failed.", chore.name)
        return max(chore.every_s, _PAUSE_AFTER_BUG_S)
    finally:
        pool.release()
