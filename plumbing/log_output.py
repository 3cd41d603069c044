"""Write a process's log to standard error, without ever waiting long for its reader."""

import contextlib
import logging
import os
import select
import sys

_PATIENCE_MS = 1000


class UnblockedHandler(logging.Handler):
    """Drop records while the reader has stalled, or every thread that logs would stall with it.

    When the reader is back, a record says how many were dropped.
    """

    _dropped = 0

    def emit(self, record: logging.LogRecord) -> None:
        try:
            text = f"{self.format(record)}\n"
            if self._dropped:
                said = f"{self._dropped} records were dropped, because the log was not being read."
                notice = logging.LogRecord(__name__, logging.WARNING, "", 0, said, None, None)
                text = f"{self.format(notice)}\n{text}"
            self._dropped = 0 if self._write(text) else self._dropped + 1
        except Exception:
            self.handleError(record)

    def _write(self, text: str) -> bool:
        data, waiter = text.encode(errors="backslashreplace"), select.poll()
        # Celery puts a logger in the place of `sys.stderr`.
        descriptor = (sys.__stderr__ or sys.stderr).fileno()
        waiter.register(descriptor, select.POLLOUT)
        # A full disk is no reason to fail the work that wanted to log.
        with contextlib.suppress(OSError):
            # A pipe that has any room takes this much without waiting.
            while data and waiter.poll(0 if self._dropped else _PATIENCE_MS):
                data = data[os.write(descriptor, data[: select.PIPE_BUF]) :]
        return not data
