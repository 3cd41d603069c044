"""Extend the leases of calls that have their answers, while this worker cleans and records them.

A lease allows for the tool's time, and not for a queue of large results.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from django.db import transaction
from django.utils import timezone

from orchestrator.lifecycle.transitions import LEASE_MARGIN
from orchestrator.models import Call, State
from orchestrator.worker.identity import this_worker

_answered: dict[int, list[Call]] = {}


@contextmanager
def extended(calls: list[Call]) -> Iterator[None]:
    """Keep these calls' leases during the block, in which nothing may be sent."""
    _answered[id(calls)] = calls
    try:
        yield
    finally:
        del _answered[id(calls)]


def extend() -> None:
    ends_at = timezone.now() + LEASE_MARGIN
    answered = (call for calls in _answered.copy().values() for call in calls)
    if due := [call.id for call in answered if call.deadline and call.deadline < ends_at]:
        mine = Call.objects.filter(id__in=due, state=State.RUNNING, worker=this_worker.name)
        # Waiting for no row, this cannot hold up the heartbeat.
        unlocked = mine.filter(deadline__lt=ends_at).select_for_update(
            skip_locked=True, no_key=True
        )
        with transaction.atomic():
            Call.objects.filter(id__in=unlocked.values("id")).update(deadline=ends_at)
