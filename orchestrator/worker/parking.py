"""Let the calls that have no room wait, and give agents their turns when there is some.

A parked call is only a row. Each worker offers itself the next one when a call ends, when a parked
call starts, and several times a second.
"""

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple
from uuid import UUID

from django.db.models import Q

from orchestrator.lifecycle import dispatch
from orchestrator.models import Call, State, TargetQueueEntry, Task
from orchestrator.models.queries import FIRST_PARKED
from orchestrator.worker.identity import this_worker
from orchestrator.worker.room import room
from plumbing import jobs
from plumbing.db.sql import PendingRows, fetch, queue
from registry.policy.compiled import Tool

INTERVAL_S = 0.2
_JOB_NAME = "callwarden.offer_parked"
_PARKED = (
    f"FROM {Call._meta.db_table} AS call JOIN {Task._meta.db_table} AS task ON task.id = task_id "
    "WHERE parked AND task_id <> ALL(%s::uuid[])"
)
_PASS_OVER_S = 5
# For each task whose call could not be claimed, this has the monotonic time of its next chance.
_passed_over: dict[UUID, float] = {}


class Head(NamedTuple):
    """A head is the oldest of one agent's parked calls to one tool."""

    task_id: UUID
    call_id: UUID
    timeout_s: float
    upstream: str
    tool: str
    agent: str


@contextmanager
def passing_over_on_failure(task_id: UUID) -> Iterator[None]:
    """If a claim fails, let other calls go first for a while, or a lock would hold them all up."""
    try:
        yield
    except Exception:
        _passed_over[task_id] = time.monotonic() + _PASS_OVER_S
        raise
    _passed_over.pop(task_id, None)


def _tasks_passed_over() -> list[UUID]:
    for task_id, until in _passed_over.copy().items():
        if until < time.monotonic():
            _passed_over.pop(task_id, None)
    return list(_passed_over.copy())


def others_came_first(tool: Tool, agent: str) -> bool:
    """Say whether a new call must queue behind parked ones, which wait for the same room."""
    upstream = tool.upstream
    where, values = "upstream = %s", [_tasks_passed_over(), upstream.name]
    if not (upstream.max_concurrency or upstream.calls_per_second):
        where, values = f"{where} AND tool = %s AND agent = %s", [*values, tool.name, agent]
    return bool(fetch(f"SELECT {_PARKED} AND {where} {FIRST_PARKED}", values))


def queue_heads(upstream: str | None = None) -> PendingRows:
    """Queue the query for the calls that the end of one at this upstream may have made room for."""
    where, values = (
        ("AND upstream = %s", [upstream]) if upstream and not room.is_crowded else ("", [])
    )
    return queue(
        "SELECT DISTINCT ON (upstream, tool, agent) "
        f"task_id, call.id, timeout_s, upstream, tool, agent {_PARKED} {where} "
        "ORDER BY upstream, tool, agent, call.id",
        [_tasks_passed_over(), *values],
    )


def offer(heads: Iterable[tuple[Any, ...]]) -> None:
    """Send this worker a job for one call of each upstream: that of the agent whose turn it is."""
    if this_worker.runs_python:
        # Only the worker's main process knows its room.
        jobs.send(_JOB_NAME, [], queue=this_worker.queue)
        return
    chosen: dict[str, Head] = {}
    for head in sorted(map(Head._make, heads), key=lambda h: (room.last_turn(h.agent), h.call_id)):
        if room.has_room(head.agent, head.tool) and not this_worker.is_draining:
            chosen.setdefault(head.upstream, head)
    dispatch.send_jobs((head[:3] for head in chosen.values()), queue=this_worker.queue)


@jobs.job(_JOB_NAME)
def offer_next() -> None:
    _free_python_seats()
    offer(queue_heads().rows)


def _free_python_seats() -> None:
    """Free the seats of the calls that the prefork pool is done with."""
    if seats := room.handed_over():
        on_its_way = Q(state=State.QUEUED, parked=False, dispatched_at__isnull=False)
        # A call that waits for its target must not keep a seat from the one ahead of it.
        in_line = TargetQueueEntry.objects.filter(at_front=False).values("call")
        calls = Call.objects.filter(id__in=[seat.call_id for seat in seats]).exclude(id__in=in_line)
        busy = set(calls.filter(on_its_way | Q(state=State.RUNNING)).values_list("id", flat=True))
        for seat in seats:
            if seat.call_id not in busy:
                room.leave(seat)
