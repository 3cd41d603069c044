"""Limit the processor time that admitting one turn may take."""

import time

from plumbing.errors import Problem

# Each call's checks are bounded, but a turn holds thousands, and other agents need this thread.
MAX_PROCESSOR_S = 5


class ProcessorLimit:
    """This counts the current thread's time from when it is made."""

    def __init__(self) -> None:
        self._give_up_at = time.thread_time() + MAX_PROCESSOR_S

    def check(self) -> None:
        if time.thread_time() > self._give_up_at:
            raise Problem(
                f"Checking this turn takes over {MAX_PROCESSOR_S} s of processor time, so none of "
                "it was run. Send fewer or smaller calls at once."
            )
