"""These helpers run the manual's examples, with a reviewer who approves whatever arrives."""

import contextlib
import inspect
import runpy
import threading

from tests.support.corpus import ROOT
from tests.support.policies import read, risky
from tests.support.rpc import in_thread

TOOLS = [read("orders.get"), risky("billing.refund")]
# What the fake models ask for, one call to a turn.
SCRIPT = [("orders__get", {"id": 1042}), ("billing__refund", {"amount": 240})]


def run_example(name, *arguments):
    result = runpy.run_path(str(ROOT / "docs" / "examples" / f"{name}.py"))["answer"](
        "Refund it.", *arguments
    )
    return in_thread(result) if inspect.iscoroutine(result) else result


@contextlib.contextmanager
def approving(reviewer, when=lambda: True):
    """Approve held calls in the background, and yield the growing list of their tools' names."""
    approved, finished = [], threading.Event()

    def review():
        while not finished.wait(0.05):
            for entry in reviewer.queue() if when() else []:
                approved.append(reviewer.approve(entry)["tool"])

    thread = threading.Thread(target=review)
    thread.start()
    try:
        yield approved
    finally:
        finished.set()
        thread.join()
