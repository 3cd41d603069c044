"""Raise `SoftTimeLimitExceeded` when a tool's time is up, on either of the worker's pools.

Celery's thread pool enforces no limit. The prefork pool's is a signal, counted from the start of
the job. Left alone, that could tear a transaction of ours, charge the tool for a slow claim, or
come late and cut the next job short.
"""

import signal
import time
from collections.abc import Callable
from typing import TypeVar

from celery.exceptions import SoftTimeLimitExceeded

from orchestrator.worker.identity import this_worker
from plumbing import deadlines

T = TypeVar("T")
# This is less than a lease's margin, so a stalled worker does not send after its lease has ended.
_MAX_HEAD_START_S = 5


class SoftLimit:
    """This limit is for a thread, whose work only waits on the network."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self.deadline = time.monotonic() + seconds

    def start(self, claimed_at: float) -> None:
        """Start the tool's clock, just before it is called."""
        self.deadline = min(time.monotonic(), claimed_at + _MAX_HEAD_START_S) + self._seconds

    def run(self, work: Callable[[], T]) -> T:
        try:
            return deadlines.run_until(self.deadline, work)
        except deadlines.Stopping:
            raise
        except TimeoutError:
            raise SoftTimeLimitExceeded from None


class _SignalLimit(SoftLimit):
    """This limit is for a process, and interrupts any Python code."""

    def __init__(self, seconds: float) -> None:
        super().__init__(seconds)
        self._job_started = time.monotonic()
        self._armed = False
        for number in (signal.SIGUSR1, signal.SIGALRM):
            signal.signal(number, self._on_signal)

    def start(self, claimed_at: float) -> None:
        # The hard limit counts from the start of the job.
        super().start(self._job_started)

    def run(self, work: Callable[[], T]) -> T:
        if (left_s := self.deadline - time.monotonic()) <= 0:
            raise SoftTimeLimitExceeded
        self._armed = True
        # Celery's own signal may come too early and be ignored, so we set a timer as well.
        signal.setitimer(signal.ITIMER_REAL, left_s + 0.01)
        try:
            return work()
        finally:
            self._armed = False
            signal.setitimer(signal.ITIMER_REAL, 0)

    def _on_signal(self, *_: object) -> None:
        if self._armed and time.monotonic() >= self.deadline:
            self._armed = False
            raise SoftTimeLimitExceeded


def soft_limit(seconds: float) -> SoftLimit:
    """Return the limit for this process's pool. Make one at the start of each job."""
    return (_SignalLimit if this_worker.runs_python else SoftLimit)(seconds)
