"""Apply the soft time limit to the tool alone.

Celery's limit is a signal, counted from the start of the job. Left alone, it could tear a
transaction of ours, charge the tool for a slow claim, or come late and cut the next job short.
"""

import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager

from celery.exceptions import SoftTimeLimitExceeded

# This is less than the hard limit's margin, so a stalled worker cannot send after its lease ends.
_MAX_HEAD_START_S = 5


class SoftLimit:
    """A soft limit interrupts the tool at its deadline. Make one at the start of each job."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._job_started = time.monotonic()
        self._armed = False
        self.deadline = self._job_started + seconds
        for number in (signal.SIGUSR1, signal.SIGALRM):
            signal.signal(number, self._on_signal)

    def start(self) -> None:
        """Start the tool's clock, just before it is called."""
        self.deadline = min(time.monotonic(), self._job_started + _MAX_HEAD_START_S) + self._seconds

    @contextmanager
    def armed(self) -> Iterator[None]:
        self._armed = True
        # Celery's own signal may come too early and be ignored, so we set a timer as well.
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
