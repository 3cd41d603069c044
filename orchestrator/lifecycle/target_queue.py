"""Line up the writes that the policy judges by one target, so that each sees those before it.

A call has entries only while it is dispatched. So nobody waits behind a call that is held.
"""

from uuid import UUID

from orchestrator.models import Call, TargetQueueEntry
from plumbing.db.locks import lock
from plumbing.db.sql import fetch

_ENTRIES, _CALLS = TargetQueueEntry._meta.db_table, Call._meta.db_table


def join(call: Call, reader: str, requests: set[str]) -> bool:
    """Have a call in the queue of each of these look-ups. Say whether it has been at the front."""
    entries = TargetQueueEntry.objects.filter(call=call.id)
    had = dict(entries.values_list("request", "at_front"))
    if requests <= had.keys():
        return all(had.values())
    # Calls join one at a time, so that no two batches can each wait for the other.
    lock(f"targets of {reader}")
    if had:
        entries.delete()
    TargetQueueEntry.objects.bulk_create(
        TargetQueueEntry(call=call, request=request) for request in requests
    )
    return False


def advance(call: Call, *, will_wait: bool) -> bool:
    """Put a call at the front if no other is ahead of it, and say whether that was so.

    With `will_wait`, the call ahead cannot leave before this transaction ends, so it will wake this
    one. The transaction must then take no other lock.
    """
    locking = "FOR SHARE OF ahead" if will_wait else ""
    if fetch(
        f"SELECT FROM {_ENTRIES} AS own JOIN {_ENTRIES} AS ahead USING (request) "
        f"WHERE own.call_id = %s AND ahead.id < own.id ORDER BY ahead.id LIMIT 1 {locking}",
        [call.id],
    ):
        return False
    TargetQueueEntry.objects.filter(call=call.id).update(at_front=True)
    return True


def leave(call: Call) -> list[tuple[UUID, UUID, float]]:
    """Take a call out of its queues, and return the jobs of the calls that are next."""
    left = fetch(f"DELETE FROM {_ENTRIES} WHERE call_id = %s RETURNING request", [call.id])
    if not left:
        return []
    return fetch(
        f"SELECT task_id, id, timeout_s FROM {_CALLS} WHERE id IN (SELECT call_id FROM ("
        f"SELECT DISTINCT ON (request) call_id, at_front FROM {_ENTRIES} WHERE request = ANY(%s) "
        "ORDER BY request, id) AS first WHERE NOT at_front)",
        [[request for (request,) in left]],
    )
