"""Look after the calls that have their answers, while this worker cleans and records them.

A lease allows for the tool's time, and not for a queue of large results or a locked task. If these
hold a call up, its lease is extended, and it stops counting against its upstream's limit.
"""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from uuid import UUID

from django.db import transaction
from django.db.models import Q
from django.db.models.functions import Greatest
from django.utils import timezone

from orchestrator.lifecycle.transitions import LEASE_MARGIN
from orchestrator.models import Call, State

# Nearly every call is recorded before the first of these times. One that is still here at the
# second is left to lose its lease, so that it does end.
_HELD_UP_AFTER_S, _GIVE_UP_AFTER_S = 1, 900

# Each entry has the monotonic time at which its calls were answered.
_answered: dict[int, tuple[float, list[Call]]] = {}


@contextmanager
def extended(calls: list[Call]) -> Iterator[None]:
    """Keep these calls' leases during the block, in which nothing may be sent."""
    _answered[id(calls)] = time.monotonic(), calls
    try:
        yield
    finally:
        del _answered[id(calls)]


def extend() -> None:
    ends_at = timezone.now() + LEASE_MARGIN
    for lease, ids in _held_up().items():
        # A call that has been claimed again has another lease, which is not ours to touch.
        mine = Call.objects.filter(id__in=ids, state=State.RUNNING, lease=lease)
        due = mine.filter(Q(deadline__lt=ends_at) | ~Q(answered_lease=lease))
        # Waiting for no row, this cannot hold up the heartbeat.
        unlocked = due.select_for_update(skip_locked=True, no_key=True)
        with transaction.atomic():
            Call.objects.filter(id__in=unlocked.values("id")).update(
                deadline=Greatest("deadline", ends_at), answered_lease=lease
            )


def _held_up() -> dict[int, list[UUID]]:
    """Return the ids of the calls that are held up, by the number of their lease."""
    held_up = defaultdict(list)
    for since, calls in _answered.copy().values():
        if _HELD_UP_AFTER_S < time.monotonic() - since < _GIVE_UP_AFTER_S:
            for call in calls:
                held_up[call.lease].append(call.id)
    return held_up
