"""Forward events at least once and in order. The cursor moves only after the receiver's 2xx."""

import time
from datetime import timedelta

from django.conf import settings
from django.utils import timezone

from audit.forwarding import cursors
from audit.forwarding.encodings import ENCODINGS, Records
from audit.models import Cursor
from audit.sealing import export_lines, sealer
from plumbing import jobs
from plumbing.db.locks import session_lock
from plumbing.http import outbound

_JOB_NAME = "callwarden.forward"
_TIMEOUT_S, _WORK_S, _MAX_PAUSE_S = 10, 20, 60
# Common receivers refuse a body of more than 1 MB.
_PAYLOAD_CHARS_AT_ONCE = 300_000


def send_due() -> None:
    for cursor in cursors.of_receivers():
        if cursor.due_at <= timezone.now() and cursor.number < sealer.latest_head().number:
            jobs.send(_JOB_NAME, [cursor.receiver], time_limit=_WORK_S + 2 * _TIMEOUT_S, expires=5)


@jobs.job(_JOB_NAME)
def forward(receiver: str) -> None:
    # The name comes from Redis, which is trusted with nothing.
    if receiver not in settings.RECEIVERS:
        return
    stop_at = time.monotonic() + _WORK_S
    with session_lock(f"forward to {receiver}") as is_ours:
        cursor = Cursor.objects.get(receiver=receiver)
        while is_ours and time.monotonic() < stop_at and cursor.due_at <= timezone.now():
            last, records = _next_after(cursor.number)
            if last == cursor.number:
                return
            if error := _post(receiver, records):
                pause = timedelta(seconds=min(_MAX_PAUSE_S, 2 ** min(cursor.failures, 10)))
                cursor.failures, cursor.due_at = cursor.failures + 1, timezone.now() + pause
            else:
                cursor.failures, cursor.number = 0, last
            cursor.error = error
            cursor.save()


def _next_after(number: int) -> tuple[int, Records]:
    records: Records = []
    size = 0
    for seal, event in export_lines.sealed_after(number):
        size += len(event.content.body) if event and event.content else 0
        if records and size > _PAYLOAD_CHARS_AT_ONCE:
            break
        number = seal.number
        records += [(seal, event)] if event else []
    return number, records


def _post(receiver: str, records: Records) -> str:
    """Post the records, and say what went wrong, without naming the receiver's address."""
    (url, headers), encoding = settings.RECEIVERS[receiver], ENCODINGS[receiver]
    if not (body := encoding.encode(records)):
        return ""
    headers = {"Content-Type": encoding.content_type, **headers}
    request = outbound.Request("POST", url, headers, body.encode())
    return outbound.deliver(request, timeout_s=_TIMEOUT_S)
