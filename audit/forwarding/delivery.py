"""Send one batch, and move the cursor as the receiver's answer allows.

A refused batch is halved until one record is left. That record is passed over only if the receiver
takes a stand-in for it, which a receiver that refuses everything does not.
"""

import random
import time
from datetime import timedelta

from django.db import transaction
from django.utils import timezone

from audit.forwarding import receivers, refusals
from audit.forwarding.answers import Answer, Verdict
from audit.forwarding.batches import Backlog, Batch
from audit.models import Cursor

TIMEOUT_S = 10
_MAX_PAUSE_S, _MAX_ASKED_PAUSE_S = 60, 3600
_FAILURES_BEFORE_BLAMING_A_RECORD = 5
_STAND_INS_WITHOUT_A_PAUSE = 10


class Delivery:
    def __init__(self, cursor: Cursor) -> None:
        self._cursor = cursor
        self._receiver = receivers.named(cursor.receiver)
        self._backlog = Backlog(self._receiver.encoding)

    def send_next(self) -> bool:
        """Try the next batch within twice `TIMEOUT_S`, and say whether there was one."""
        cursor = self._cursor
        batch = self._backlog.batch_after(cursor.number, at_once=cursor.at_once)
        if batch.last == cursor.number:
            return False
        if not batch.pieces:
            cursor.number = batch.last
            cursor.save()
            return True
        answer = self._receiver.post(batch.pieces, deadline=time.monotonic() + TIMEOUT_S)
        if answer.verdict is Verdict.TAKEN:
            self._accept(batch, answer)
        elif answer.verdict is Verdict.FAILED:
            self._fail(answer)
        elif len(batch.pieces) > 1:
            self._narrow(batch, answer)
        elif answer.verdict is Verdict.REFUSED or self._is_persistent(answer):
            self._send_stand_in(batch, answer)
        else:
            self._fail(answer)
        return True

    def _is_persistent(self, answer: Answer) -> bool:
        is_repeat = self._cursor.error.endswith(answer.reason)
        return is_repeat and self._cursor.failures >= _FAILURES_BEFORE_BLAMING_A_RECORD

    def _accept(self, batch: Batch, answer: Answer) -> None:
        cursor = self._cursor
        cursor.failures, cursor.error = 0, ""
        # Slow growth keeps most requests under a limit that the receiver has shown.
        cursor.at_once = min(Cursor.MOST_AT_ONCE, cursor.at_once + cursor.at_once // 4 + 1)
        self._move_past(batch, answer.dropped, answer.reason)

    def _narrow(self, batch: Batch, answer: Answer) -> None:
        count, first_bad = len(batch.pieces), answer.first_bad
        # Splunk may have indexed the records before the bad one, but a repeat is safer than a gap.
        is_named = first_bad is not None and first_bad < count
        self._cursor.at_once = (first_bad or 1) if is_named else count // 2
        if answer.verdict is Verdict.DOUBTFUL:
            self._fail(answer)
        else:
            self._cursor.save()

    def _send_stand_in(self, batch: Batch, refusal: Answer) -> None:
        cursor, [(seal, event)] = self._cursor, batch.records
        deadline = time.monotonic() + TIMEOUT_S
        for stand_in in self._receiver.encoding.stand_ins(seal, event, refusal.reason):
            answer = self._receiver.post([stand_in], deadline=deadline)
            if answer.verdict in (Verdict.TAKEN, Verdict.FAILED):
                break
        if answer.verdict is not Verdict.TAKEN:
            self._fail(answer)
            return
        # Retention follows the SIEM, so stand-ins alone must not race through the log.
        if cursor.receiver == "siem" and cursor.failures >= _STAND_INS_WITHOUT_A_PAUSE:
            self._pause(0)
        cursor.failures += 1
        cursor.error = f"Record {seal.number} was refused. {refusal.reason}"
        self._move_past(batch, 1, refusal.reason)

    def _move_past(self, batch: Batch, lost: int, reason: str) -> None:
        self._cursor.number = batch.last
        with transaction.atomic():
            if lost:
                refusals.note(self._cursor.receiver, batch, lost, reason)
            self._cursor.save()

    def _fail(self, answer: Answer) -> None:
        self._pause(answer.wait_s)
        self._cursor.failures += 1
        self._cursor.error = answer.reason
        self._cursor.save()

    def _pause(self, asked_s: float) -> None:
        doubled_s = min(_MAX_PAUSE_S, 2 ** min(self._cursor.failures, 10)) * random.uniform(0.8, 1)
        seconds = max(doubled_s, min(asked_s, _MAX_ASKED_PAUSE_S))
        self._cursor.due_at = timezone.now() + timedelta(seconds=seconds)
