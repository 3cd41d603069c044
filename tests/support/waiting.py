"""This module waits for what another process does in its own time."""

import time


def eventually(condition, timeout_s=60):
    """Poll the condition until it gives a true value, and return that value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"Still false after {timeout_s} s."
        time.sleep(0.02)
    return value
