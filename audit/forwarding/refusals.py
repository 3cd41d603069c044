"""Keep in the log what a receiver would not take, and find it again for staff."""

from datetime import datetime

from audit.forwarding.batches import Batch
from audit.log import SYSTEM, Entry, record
from audit.search.query import Search

KIND = "log.not_forwarded"
_LOOKED_AT = 100


def note(receiver: str, batch: Batch, count: int, reason: str) -> None:
    """Record that `count` of the batch's records did not arrive whole."""
    (first, event), (last, _) = batch.records[0], batch.records[-1]
    # A receiver that refuses these notes too would otherwise make the log grow for ever.
    if event.kind == KIND:
        return
    detail = {"receiver": receiver, "first": first.number, "last": last.number, "count": count}
    if first is last:
        detail["event"] = event.id
    record(Entry(KIND, SYSTEM, detail | {"reason": reason}))


def receivers_since(time: datetime) -> set[str]:
    """Return the receivers that the latest refusals since this time came from."""
    events = Search({"kind": [KIND]}, since=time).page(_LOOKED_AT)
    return {name for event in events if (name := event.detail.get("receiver"))}
