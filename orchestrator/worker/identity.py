"""Know which worker this process belongs to, and name each worker's own queues."""

from dataclasses import dataclass

from plumbing.jobs import QUEUE


@dataclass
class Identity:
    name: str = ""
    # This process is one of the worker's prefork pool, which runs only Python tools.
    runs_python: bool = False
    needs_python_pool: bool = False
    is_draining: bool = False

    @property
    def queue(self) -> str:
        return queue_of(self.name)

    @property
    def python_queue(self) -> str:
        return python_queue_of(self.name)


this_worker = Identity()


def queue_of(worker: str) -> str:
    return f"{QUEUE}.{worker}"


def python_queue_of(worker: str) -> str:
    return f"{queue_of(worker)}.python"
