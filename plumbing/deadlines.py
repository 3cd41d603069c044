"""End a wait on the network at its deadline, whatever it is waiting for.

A thread cannot be interrupted, and a look-up in DNS has no timeout. So the work runs on a thread of
its own, and its caller stops waiting for it. Its sockets are then shut down, which ends most waits.
Work that is left behind must `check` just before it sends anything.
"""

import contextlib
import contextvars
import os
import socket
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import TypeVar

T = TypeVar("T")
# Work that notices its deadline itself gets this long to say what it was waiting for.
_GRACE_S = 0.02


class Stopping(TimeoutError):
    """The process is stopping, so every deadline has been brought forward to now."""


class _Wait:
    def __init__(self, deadline: float) -> None:
        self.deadline = deadline
        self.ended = threading.Event()
        self.sockets: set[socket.socket] = set()


_current = contextvars.ContextVar[_Wait | None]("wait", default=None)
_waits: set[_Wait] = set()
_stopping = threading.Event()
_sockets_lock = threading.Lock()


def run_until(deadline: float, work: Callable[[], T], *, outlasts_stop: bool = False) -> T:
    """Return what the work returns, or raise `TimeoutError` at the monotonic deadline.

    `outlasts_stop` is for work whose answer must not be lost. Once begun, `end_all` spares it.
    """
    if (outer := _current.get()) and outer.deadline <= deadline:
        return work()
    wait, outcome = _Wait(deadline), Future[T]()

    def run() -> None:
        _current.set(wait)
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)
        wait.ended.set()

    if not outlasts_stop:
        _waits.add(wait)
    try:
        if not _stopping.is_set():
            threading.Thread(target=contextvars.copy_context().run, args=[run], daemon=True).start()
            wait.ended.wait(deadline + _GRACE_S - time.monotonic())
        if outcome.done():
            return outcome.result()
        raise Stopping if _stopping.is_set() else TimeoutError
    finally:
        _waits.discard(wait)
        wait.ended.set()
        with _sockets_lock:
            for each in wait.sockets:
                with contextlib.suppress(OSError):
                    each.shutdown(socket.SHUT_RDWR)


def check() -> None:
    """Raise `TimeoutError` if nobody waits for this work any more.

    Mark a request as sent first, and then check. Whoever finds it unmarked once the wait has ended
    can then rely on its never being sent.
    """
    if (wait := _current.get()) and (wait.ended.is_set() or time.monotonic() >= wait.deadline):
        raise TimeoutError


@contextlib.contextmanager
def interruptible(descriptor: int) -> Iterator[None]:
    """Have a socket shut down if the wait ends during the block."""
    wait = _current.get() or _Wait(0)
    # With a copy, the number cannot pass to another socket meanwhile.
    with socket.socket(fileno=os.dup(descriptor)) as copy:
        try:
            with _sockets_lock:
                wait.sockets.add(copy)
            check()
            yield
        finally:
            with _sockets_lock:
                wait.sockets.discard(copy)


def sleep(seconds: float) -> None:
    _stopping.wait(seconds)


def is_stopping() -> bool:
    return _stopping.is_set()


def end_all() -> None:
    """End every wait of this process now, and each later one at once."""
    _stopping.set()
    for wait in list(_waits):
        wait.ended.set()
