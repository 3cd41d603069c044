"""Read the memory and the database connections that an installation uses."""

import contextlib
import re
import threading
from collections import Counter

import psutil

# PostgreSQL puts the client's address into the title of each process that serves one.
_SERVES_A_CLIENT = re.compile(r"\[local\]|\(\d+\)")


def pss_by_part(stack):
    """Return the MiB of each part that `up` runs, with its children, and of `up` itself."""
    parts = {stack.part(file.stem).pid: file.stem for file in stack.data_dir.glob("run/*.pid")}
    sizes = Counter()
    for process in [psutil.Process(stack.process.pid), *stack.descendants()]:
        with contextlib.suppress(psutil.NoSuchProcess):
            family = (each.pid for each in [process, *process.parents()])
            name = next((parts[pid] for pid in family if pid in parts), "up")
            sizes[name] += process.memory_full_info().pss / 2**20
    return sizes


def connections(stack):
    count = 0
    for process in stack.part("postgres").children():
        with contextlib.suppress(psutil.NoSuchProcess):
            count += bool(_SERVES_A_CLIENT.search(" ".join(process.cmdline())))
    return count


@contextlib.contextmanager
def sampled(measure, every_s):
    """Give a list that fills with readings while the block runs."""
    readings, done = [measure()], threading.Event()

    def watch():
        while not done.wait(every_s):
            readings.append(measure())

    (watcher := threading.Thread(target=watch)).start()
    try:
        yield readings
        assert watcher.is_alive(), "A reading failed, so the peak is not known."
    finally:
        done.set()
        watcher.join()
