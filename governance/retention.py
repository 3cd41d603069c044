"""Enforce retention: archive and drop old events, and delete the calls that go with them."""

import logging
from datetime import datetime
from typing import NamedTuple
from uuid import UUID

from django.db import transaction
from django.db.models import Exists, OuterRef, Q

from audit.chain import check_results
from audit.chain.verification import ChainError
from audit.models import Retention
from audit.models.partitions import Busy
from audit.storage import archives
from orchestrator.models import NOT_FINAL, Call, State, Task, Turn
from plumbing.db.locks import session_lock
from plumbing.errors import Conflict
from plumbing.ids import first_id_at

logger = logging.getLogger(__name__)

INTERVAL_S = 6 * 3600
LOCK = "retention"
_AT_ONCE = 500


class RetentionResult(NamedTuple):
    archives: list[str]
    calls: int


def run() -> None:
    try:
        enforce()
    except ChainError as broken:
        check_results.save_fault(broken)
    except Conflict as conflict:
        logger.warning("%s", conflict)


def enforce() -> RetentionResult:
    with session_lock(LOCK) as is_ours:
        if not is_ours:
            raise Conflict("Retention or an erasure is already running.")
        try:
            names = archives.archive_due()
        except Busy:
            raise Conflict(
                "Retention has to wait: the log is being read, or the SIEM has not had all of it."
            ) from None
        return RetentionResult(names, sum(map(_prune, Retention.values)))


def _prune(retention: str) -> int:
    if (horizon := archives.horizon(retention)) is None:
        return 0
    is_read = Q(operation="read")
    old = Q(id__lt=first_id_at(horizon), ended_at__lt=horizon) & ~Q(state=State.UNKNOWN)
    old &= is_read if retention == Retention.READ else ~is_read
    pruned, after = 0, UUID(int=0)
    while found := list(
        Call.objects.filter(old, id__gt=after).order_by("id").values_list("id", "task")[:_AT_ONCE]
    ):
        after = found[-1][0]
        pruned += _prune_calls({call for call, _ in found}, {task for _, task in found})
    if retention == Retention.WRITE:
        _prune_tasks(horizon)
    return pruned


@transaction.atomic
def _prune_calls(call_ids: set[UUID], task_ids: set[UUID]) -> int:
    """Delete old calls.

    Those of a busy task, or that a call which is not final needs, wait for the next run.
    """
    tasks = Task.objects.filter(id__in=task_ids).select_for_update(skip_locked=True, no_key=True)
    calls = Call.objects.filter(task__in=list(tasks.values_list("id", flat=True))).order_by()
    not_final = list(calls.filter(state__in=NOT_FINAL).values_list("turn", "joins", "waits_for"))
    needed = {other for _, joins, waits_for in not_final for other in (joins, *waits_for) if other}
    due = calls.filter(id__in=call_ids - needed).exclude(turn__in={turn for turn, *_ in not_final})
    ids = list(due.values_list("id", flat=True))
    # A resend is answered from the call that it joined, and an item from its batch.
    going = calls.filter(Q(id__in=ids) | Q(joins__in=ids) | Q(batch__in=ids))
    going = calls.filter(Q(id__in=going) | Q(joins__in=going)).exclude(state__in=NOT_FINAL)
    turn_ids = set(going.values_list("turn", flat=True))
    count = going.only("id").delete()[1].get(Call._meta.label, 0)
    Turn.objects.filter(id__in=turn_ids, calls=None).delete()
    return count


def _prune_tasks(horizon: datetime) -> None:
    empty = Task.objects.filter(id__lt=first_id_at(horizon), closed_at__lt=horizon).exclude(
        Exists(Call.objects.filter(task=OuterRef("id")))
    )
    while ids := list(empty.values_list("id", flat=True)[:_AT_ONCE]):
        Task.objects.filter(id__in=ids).only("id").delete()
