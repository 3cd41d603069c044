"""Say how long the work in hand waits for the database."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass(frozen=True)
class Patience:
    """These are the deadlines of one kind of work, in seconds. None or 0 is no deadline."""

    # For an answer, after which we drop the connection. Only this side can notice silence.
    answer_s: float | None
    # For a lock, and for our own next statement in a transaction. The server enforces these, so
    # a process of ours that freezes loses its locks.
    lock_s: float = 0
    idle_s: float = 0
    # A lock that is not granted raises `GiveWay`.
    gives_way: bool = False


class GiveWay(BaseException):
    """A lock is taken, and the work is to start again later.

    Like a cancellation, it is no `Exception`, so no handler on the way turns it into an answer.
    """


# The path of a call, and chores that must keep time.
BRIEF = Patience(answer_s=8, lock_s=1, idle_s=20)
# The console's pages, and other chores.
ORDINARY = Patience(answer_s=30, lock_s=10, idle_s=120)
# Commands, and work that reads or rewrites whole tables.
LONG = Patience(answer_s=3600)
# A migration may build an index for hours.
ENDLESS = Patience(answer_s=None)

current = ContextVar("patience", default=LONG)


@contextmanager
def of(patience: Patience) -> Iterator[None]:
    token = current.set(patience)
    try:
        yield
    finally:
        current.reset(token)
