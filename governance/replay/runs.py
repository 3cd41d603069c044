"""Run replays for the console, in the scheduler, and report their progress."""

import time
from datetime import timedelta
from typing import Any

from django.db.models import F
from django.utils import timezone

from governance.models import Replay
from governance.replay.comparison import compare, count_calls
from governance.replay.report import Report
from registry.models import Proposal
from registry.policy.compiled import Policy
from registry.policy.faults import parse
from registry.policy.spec import PolicySpec

DEFAULT_DAYS = 7
MAX_ATTEMPTS = 3
# A replay that has reported no progress for this long is taken for lost.
LEASE = timedelta(seconds=60)
_REPORT_EVERY_S = 0.5


def request_replay(subject: str, before: dict[str, Any], after: dict[str, Any], days: int) -> None:
    Replay.objects.filter(subject=subject).delete()
    Replay.objects.get_or_create(
        subject=subject, defaults={"before": before, "after": after, "days": days}
    )


def run_next() -> bool:
    """Run a replay if one is due, and give each proposed policy its replay."""
    waiting = Proposal.objects.open().filter(kind=Proposal.Kind.POLICY)
    for proposal in waiting.defer("before", "after"):
        if not Replay.objects.filter(subject=str(proposal)).exists():
            request_replay(str(proposal), proposal.before, proposal.after, DEFAULT_DAYS)
    now = timezone.now()
    due = Replay.objects.filter(report=None, due_at__lte=now, attempts__lt=MAX_ATTEMPTS)
    for replay_id in due.order_by("asked_at").values_list("id", flat=True):
        if due.filter(id=replay_id).update(due_at=now + LEASE, attempts=F("attempts") + 1):
            run(replay_id)
            return True
    return False


def delete_old() -> None:
    """Delete old replays of the draft. A proposal keeps its replay."""
    old = Replay.objects.filter(asked_at__lt=timezone.now() - timedelta(days=7))
    old.filter(subject__startswith="draft").delete()


def run(replay_id: int) -> None:
    row = Replay.objects.filter(id=replay_id, report=None)
    if (replay := row.first()) is None:
        return
    before, after = (Policy(0, parse(PolicySpec, side)) for side in (replay.before, replay.after))
    until = replay.asked_at
    since, report = until - timedelta(days=replay.days), Report(until)
    row.update(total=count_calls(since, until))
    reported_at = time.monotonic()
    for comparison in compare(before, after, since, until):
        report.add(comparison)
        if time.monotonic() - reported_at > _REPORT_EVERY_S:
            reported_at = time.monotonic()
            if not row.update(done=report.calls, due_at=timezone.now() + LEASE):
                # Somebody has asked for another in its place.
                return
    row.update(done=report.calls, report=report.summary())
