"""These helpers start, freeze and kill a process together with its descendants."""

import contextlib
import os
import subprocess

import psutil

from tests.support.stack import is_alive, paused
from tests.support.waiting import eventually

# PostgreSQL and PgBouncer refuse to run as root.
AS_NOBODY = {"user": "nobody", "group": "nogroup", "extra_groups": []} if os.geteuid() == 0 else {}
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


@contextlib.contextmanager
def frozen(process):
    """Stop a process and its descendants, as a paused machine does, and yield them all."""
    parent = psutil.Process(process.pid)
    with contextlib.ExitStack() as stopped:
        # The parent comes first, so that it starts no child that we would miss.
        stopped.enter_context(paused(parent))
        children = parent.children(recursive=True)
        for child in children:
            with contextlib.suppress(psutil.NoSuchProcess):
                stopped.enter_context(paused(child))
        yield [parent, *children]


def crash(process):
    """Kill a process of ours and its descendants at one moment, as a lost machine does."""
    if process.poll() is not None:
        return
    with frozen(process) as family:
        for member in family:
            with contextlib.suppress(psutil.NoSuchProcess):
                member.kill()
    process.wait()
    eventually(lambda: not any(map(is_alive, family)))
