"""The soft time limit, confined to the tool.

Celery's limit is a signal, counted from the start of the job. Left alone, it could tear a
transaction of ours, charge the tool for a slow claim, or come late and cut the next job short.
"""

import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager

from celery.exceptions import SoftTimeLimitExceeded

# Less than the hard limit's margin, so a worker that stalls cannot send after its lease has ended.
_MAX_HEAD_START_S = 5


class SoftLimit:
    """Make one at the start of each job."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._job_started = time.monotonic()
        self._armed = False
        self.deadline = self._job_started + seconds
        for number in (signal.SIGUSR1, signal.SIGALRM):
            signal.signal(number, self._on_signal)

    def start(self) -> None:
        """The tool is about to be called."""
        self.deadline = min(time.monotonic(), self._job_started + _MAX_HEAD_START_S) + self._seconds

    @contextmanager
    def armed(self) -> Iterator[None]:
        self._armed = True
        # For when Celery's own signal comes too early.
        signal.setitimer(signal.ITIMER_REAL, max(0, self.deadline - time.monotonic()) + 0.01)
        try:
            yield
        finally:
            self._armed = False
            signal.setitimer(signal.ITIMER_REAL, 0)

    def _on_signal(self, *_: object) -> None:
        if self._armed and time.monotonic() >= self.deadline:
            self._armed = False
            raise SoftTimeLimitExceeded
