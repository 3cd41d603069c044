"""Run prepared statements for the hot path, where a round trip costs more than its work.

Statements queue up, and go out together when somebody needs a result. Everything else uses the ORM.
Both share the thread's connection and its transaction, and run in the order of the code.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from django.db import DEFAULT_DB_ALIAS, connections, transaction

from plumbing.db.backend.pipeline import Parameters, PendingRows, Pipeline

__all__ = ["PendingRows", "execute", "fetch", "pipelined", "queue"]


def queue(statement: str, parameters: Parameters = ()) -> PendingRows:
    return _pipeline().add(statement, parameters)


def fetch(statement: str, parameters: Parameters = ()) -> list[tuple[Any, ...]]:
    return queue(statement, parameters).rows


def execute(statement: str, *each: Parameters) -> None:
    """Run a statement once for each set of parameters.

    Within `pipelined`, it goes with the next round trip.
    """
    pipeline = _pipeline()
    for parameters in each:
        pipeline.add(statement, parameters)
    if not pipeline.defers:
        pipeline.flush()


@contextmanager
def pipelined() -> Iterator[list[Callable[[], None]]]:
    """Open an outermost transaction, whose writes go out with its COMMIT unless a read comes first.

    Functions that are put in the list run while the server commits, which it may yet fail to do.
    """
    pipeline = _pipeline()
    meanwhile: list[Callable[[], None]] = []
    try:
        with transaction.atomic(durable=True):
            pipeline.defers = True
            yield meanwhile
            if not pipeline.database.needs_rollback:
                pipeline.add("COMMIT")
                pipeline.flush(meanwhile)
    finally:
        pipeline.defers = False
        pipeline.clear()


def _pipeline() -> Pipeline:
    database: Any = connections[DEFAULT_DB_ALIAS]
    pipeline: Pipeline = database.pipeline
    return pipeline
