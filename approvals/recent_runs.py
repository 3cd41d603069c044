"""Find out whether the same write as a held one has just run, in its own task or another."""

from collections.abc import Collection
from datetime import timedelta
from uuid import UUID

from django.db.models import Q
from django.utils import timezone

from approvals.comparison import Comparison
from orchestrator.models import UNSENT, Call, Kind, State
from plumbing.ids import first_id_at

_LATELY = timedelta(days=1)
# This bounds the look into other tasks. It allows for a call that waited a day before it ran.
_MADE_WITHIN = 2 * _LATELY
_SHOWN = ("task", "state", "code", "effect", "started_at", "signature", "edited_signature")


def recent_runs(held: Collection[Call]) -> dict[UUID, Call]:
    """Return, by each held call's id, the latest call with the same tool and arguments.

    It counts if it has been approved, or if it may have taken effect within the last day.
    """
    sought = {call.id: _sent_as(call) for call in held if call.is_write and call.signature}
    now, signatures = timezone.now(), set(sought.values())
    ran = Q(started_at__gte=now - _LATELY) & ~Q(effect="none")
    same = Call.objects.filter(ran | Q(state=State.QUEUED, batch=None), kind=Kind.PLAIN)
    same = same.filter(Q(signature__in=signatures) | Q(edited_signature__in=signatures))
    same = same.order_by().only(*_SHOWN)
    # Each of these two has an index. In another task, the same call was usually held as well.
    in_task = same.filter(task__in={call.task_id for call in held})
    elsewhere = same.filter(
        tool__in={call.tool for call in held},
        held_at__isnull=False,
        id__gte=first_id_at(now - _MADE_WITHIN),
    )
    found = sorted(in_task.union(elsewhere, all=True), key=lambda call: call.started_at or now)
    latest = {_sent_as(call): call for call in found}
    return {
        call_id: latest[signature]
        for call_id, signature in sought.items()
        if signature in latest and latest[signature].id != call_id
    }


def warn_of_repeats(table: Comparison) -> None:
    """Mark the unsent writes that have just run, or that repeat an earlier row of their task."""
    rows = [row for row in table.rows if row.call.state in UNSENT and row.call.is_write]
    ran, seen = recent_runs([row.call for row in rows]), set()
    for row in rows:
        same = row.call.task_id, _sent_as(row.call)
        if row.call.id in ran:
            when = "has just run" if ran[row.call.id].started_at else "is about to run"
            row.warnings.append(f"the same call {when}")
        elif same in seen:
            row.warnings.append("the same as another row of its task")
        seen.add(same)


def _sent_as(call: Call) -> str:
    return call.edited_signature or call.signature
