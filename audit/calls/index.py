"""Keep the index of calls: one entry for each call, which follows from its sealed events."""

import logging
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Any
from uuid import UUID

from django.db import connection
from django.db.models import QuerySet

from audit.calls.logged_call import KINDS, REVIEW_KINDS, LoggedCall, batch_of
from audit.calls.terms import MAX_NAMES, terms_of
from audit.models import CallEntry, CallIndexCursor, Event, queries
from audit.models.partitions import Partition
from plumbing import jsontext
from plumbing.db.locks import lock
from plumbing.text import storable

logger = logging.getLogger(__name__)

TABLE = CallEntry._meta.db_table
# With this, PostgreSQL reads what `as_json` writes.
FROM_JSON = f"json_populate_recordset(NULL::{TABLE}, %s)"
_DELETE_WHOLE = f"""
    DELETE FROM {TABLE} AS entry
    USING (SELECT call, array_agg(id) AS ids FROM {{events}} GROUP BY call) AS going
    WHERE entry.call = going.call AND entry.event_ids <@ going.ids
"""
EventsByCall = dict[UUID, list[Event]]


def lock_index() -> None:
    lock("index of calls")


def position() -> int:
    """Return the number of the last record that has been taken in."""
    return CallIndexCursor.objects.values_list("number", flat=True).first() or 0


def add(events: Iterable[Event], *, up_to: int) -> None:
    """Take in sealed events. Call this under `lock_index`."""
    new = _by_call(event for event in events if event.kind in KINDS)
    known = _events_of(CallEntry.objects.filter(call__in=new))
    reviewed = [call for call, its in new.items() if any(e.kind in REVIEW_KINDS for e in its)]
    if reviewed:
        known |= _events_of(CallEntry.objects.filter(batch__in=reviewed))
    for call, its in new.items():
        known[call] = list({event.id: event for event in (*known.get(call, ()), *its)}.values())
    _store(known)
    CallIndexCursor.objects.update_or_create(defaults={"number": up_to})


def refresh(call_ids: Collection[UUID], *, without: Partition | None = None) -> None:
    """Make these calls' entries anew, and their items', in the transaction that changes events."""
    lock_index()
    events = _events_of(CallEntry.objects.filter(call__in=call_ids))
    events |= _events_of(CallEntry.objects.filter(batch__in=call_ids))
    for its in events.values():
        its[:] = [event for event in its if Partition.at(event.retention, event.time) != without]
    _store(events)


def forget(part: Partition) -> None:
    """Take out the events of a partition, in the transaction that is about to drop it."""
    lock_index()
    table = part.table(Event._meta.db_table)
    with connection.cursor() as cursor:
        cursor.execute(_DELETE_WHOLE.format(events=table))
        cursor.execute(f"SELECT call FROM {TABLE} WHERE call IN (SELECT call FROM {table})")
        refresh([call for (call,) in cursor.fetchall()], without=part)


def clear() -> None:
    lock_index()
    CallEntry.objects.all().delete()
    CallIndexCursor.objects.all().delete()


def read(call_ids: list[UUID]) -> list[LoggedCall]:
    """Return these calls in this order, as their events tell of them."""
    found = _logged(_events_of(CallEntry.objects.filter(call__in=call_ids)))
    return [found[call_id] for call_id in call_ids if call_id in found]


def as_json(calls: Iterable[LoggedCall]) -> str:
    return f"[{', '.join(map(_written, calls))}]"


def _written(call: LoggedCall) -> str:
    try:
        return jsontext.dumps(_entry(call))
    except (ValueError, TypeError, ArithmeticError, RecursionError):
        # One strange call must not stop the indexing of all that follow. It counts as cut.
        logger.exception("Call %s could not be indexed whole.", call.id)
        return jsontext.dumps(_entry(replace(call, arguments="", proposed=None, held_s=None)))


def _by_call(events: Iterable[Event]) -> EventsByCall:
    found = defaultdict(list)
    for event in events:
        if event.call:
            found[event.call].append(event)
    return found


def _events_of(entries: QuerySet[CallEntry]) -> EventsByCall:
    rows = list(entries.values_list("call", "event_ids", "time"))
    if not rows:
        return {}
    ids = [event_id for _, its, _ in rows for event_id in its]
    events = queries.read(ids, min(time for _, _, time in rows))
    found = _by_call(event for event in events if event.kind in KINDS)
    return {call: found[call] for call, _, _ in rows}


def _logged(events: EventsByCall) -> dict[UUID, LoggedCall]:
    batches = {call: batch_of(its) for call, its in events.items() if its}
    if unread := set(filter(None, batches.values())) - events.keys():
        events = events | _events_of(CallEntry.objects.filter(call__in=unread))
    return {
        call: LoggedCall.of(events[call], events.get(batch, []) if batch else [])
        for call, batch in batches.items()
    }


def _store(events: EventsByCall) -> None:
    if events:
        entries = as_json(_logged(events).values())
        with connection.cursor() as cursor:
            cursor.execute(f"DELETE FROM {TABLE} WHERE call = ANY(%s)", [list(events)])
            cursor.execute(f"INSERT INTO {TABLE} SELECT * FROM {FROM_JSON}", [entries])


def _entry(call: LoggedCall) -> dict[str, Any]:
    terms, first = terms_of(call), call.first
    times = {"time": call.time, "decided_at": call.decided_at, "ended_at": call.ended_at}
    return {
        "call": str(call.id),
        "event_ids": call.event_ids,
        **{name: time and time.isoformat() for name, time in times.items()},
        "is_batch": call.is_batch,
        "batch": call.batch and str(call.batch),
        **{name: getattr(first, name) for name in ("tool", "agent", "user", "task_type")},
        "outcome": call.outcome,
        "approvers": call.approvers,
        "rejected_by": call.rejected_by,
        "is_granted": call.is_granted,
        "held_s": call.held_s,
        "rules": list(map(storable, call.rules[:MAX_NAMES])),
        "argument_names": terms.names,
        "terms": "" if call.is_batch else terms.vector,
        "numbers": terms.numbers,
    }
