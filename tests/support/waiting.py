import time


def eventually(condition, timeout_s=60):
    """The condition's first true value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"Still false after {timeout_s} s."
        time.sleep(0.02)
    return value
