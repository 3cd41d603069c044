"""Forward events at least once and in order. The cursor moves only after the receiver's 2xx."""

import time

from django.conf import settings
from django.utils import timezone

from audit.forwarding import cursors
from audit.forwarding.delivery import TIMEOUT_S, Delivery
from audit.models import Cursor
from audit.sealing import sealer
from plumbing import jobs
from plumbing.db.locks import session_lock

_JOB_NAME = "callwarden.forward"
_WORK_S = 20


def send_due() -> None:
    for cursor in cursors.of_receivers():
        if cursor.due_at <= timezone.now() and cursor.number < sealer.latest_head().number:
            jobs.send(_JOB_NAME, [cursor.receiver], expires=5)


@jobs.job(_JOB_NAME)
def forward(receiver: str) -> None:
    # The name comes from Redis, which is trusted with nothing.
    if receiver not in settings.RECEIVERS:
        return
    stop_at = time.monotonic() + _WORK_S
    with session_lock(f"forward to {receiver}", lapses_s=2 * _WORK_S + 2 * TIMEOUT_S) as is_ours:
        cursor = Cursor.objects.get(receiver=receiver)
        delivery = Delivery(cursor)
        while is_ours and time.monotonic() < stop_at and cursor.due_at <= timezone.now():
            if not delivery.send_next():
                return
