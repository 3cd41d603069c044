"""Compare each recorded call's verdict under two policies."""

import itertools
from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple
from uuid import UUID

from django.db.models import QuerySet

from governance.replay.approval_terms import approval_terms
from governance.replay.limit_totals import ReplayedTotals
from governance.replay.recorded_calls import RecordedCall, read
from governance.replay.task_replay import TaskReplay
from orchestrator.gate import Decision
from orchestrator.models import Call, Kind, Task
from registry.policy.compiled import Policy

_CALLS_AT_ONCE = 200


class Comparison(NamedTuple):
    """This holds a call's decision under each policy.

    Both are None if its arguments are masked, since rules cannot be run on those.
    """

    call: RecordedCall
    before: Decision | None
    after: Decision | None

    @property
    def lacks_target(self) -> bool:
        """Say whether a policy needs the call's target, and none was recorded."""
        return any(side and side.awaits_target for side in (self.before, self.after))

    @property
    def differ(self) -> bool:
        """Say whether the verdict differs, or what it takes to approve the call."""
        if self.before is None or self.after is None or self.lacks_target:
            return False
        return self.before.verdict != self.after.verdict or (
            approval_terms(self.before) != approval_terms(self.after)
        )


def has_calls(since: datetime, until: datetime) -> bool:
    return _period(since, until).exists()


def count_calls(since: datetime, until: datetime) -> int:
    return _period(since, until).count()


def compare(
    before: Policy, after: Policy, since: datetime, until: datetime
) -> Iterator[Comparison]:
    """Yield a comparison for each call of the period.

    Both sides are decided again, so that calls from under older versions show no false change.
    """
    sides = [(policy, ReplayedTotals(policy, since)) for policy in (before, after)]
    # Limits span tasks, so all calls are taken in the order of time.
    calls = (
        Call.objects.filter(task__in=_period(since, until).values("task"), created_at__lt=until)
        .exclude(kind=Kind.JOINED)
        .order_by("created_at", "turn_id", "rank")
    )
    recorded = read(calls, before, after)
    under_way: dict[UUID, list[TaskReplay]] = {}
    left: dict[UUID, int] = {}
    while some := list(itertools.islice(recorded, _CALLS_AT_ONCE)):
        for task in Task.objects.filter(id__in={call.task_id for call in some} - under_way.keys()):
            under_way[task.id] = [TaskReplay(policy, task, totals) for policy, totals in sides]
        # A task that has been erased meanwhile is left out.
        for call in (call for call in some if call.task_id in under_way):
            old, new = (replay.take(call) for replay in under_way[call.task_id])
            left[call.task_id] = left.get(call.task_id, call.calls_in_task) - 1
            if not left[call.task_id]:
                del left[call.task_id], under_way[call.task_id]
            # Calls from before the period count for the task's state, and are not reported.
            if call.kind == Kind.PLAIN and call.created_at >= since:
                yield Comparison(call, old, new)


def _period(since: datetime, until: datetime) -> QuerySet[Call]:
    return Call.objects.filter(kind=Kind.PLAIN, created_at__gte=since, created_at__lt=until)
