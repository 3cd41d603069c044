"""Feed sealed events to the index of calls.

It follows the chain with a cursor of its own, so it also takes in a log from before it existed.
"""

import time

from django.db import transaction
from django.db.models import Max

from audit.calls import index
from audit.models import Unsealed
from audit.sealing import export_lines, sealer

_READER_WAITS_S = 1


def index_next() -> bool:
    """Take in the next few records, and say whether more are waiting."""
    if index.position() >= (last := sealer.latest_head().number):
        return False
    with transaction.atomic():
        index.lock_index()
        if not (sealed := export_lines.sealed_after(index.position())):
            return False
        index.add((event for _, event in sealed if event), up_to=sealed[-1][0].number)
    return sealed[-1][0].number < last


def catch_up() -> bool:
    """Seal and index what has just happened, for a reader. Say whether nothing is missing."""
    newest = Unsealed.objects.aggregate(last=Max("event_id"))["last"]
    if newest is not None:
        sealer.seal_and_report()
    last, give_up_at = sealer.latest_head().number, time.monotonic() + _READER_WAITS_S
    while index_next() and index.position() < last:
        if time.monotonic() > give_up_at:
            return False
    return newest is None or not Unsealed.objects.filter(event_id__lte=newest).exists()


def rebuild() -> None:
    with transaction.atomic():
        index.clear()
    while index_next():
        pass
