"""Check that the index of calls says of each call exactly what its sealed events say."""

from uuid import UUID

from django.db import DataError, connection

from audit.calls import index
from audit.calls.logged_call import KINDS
from audit.chain.verification import IndexDamaged
from audit.models import CallEntry, Event

_AT_ONCE = 200
_DIFFERING = f"""
    SELECT entry.call FROM {index.TABLE} AS entry LEFT JOIN {index.FROM_JSON} AS wanted USING (call)
    WHERE entry.call = ANY(%s) AND entry IS DISTINCT FROM wanted LIMIT 1
"""


class CallIndexCheck:
    """Make and feed this within one snapshot."""

    def __init__(self) -> None:
        self._position = index.position()
        self._hidden: Event | None = None

    def take(self, records: list[tuple[int, Event]]) -> None:
        """Look for each event in its call's entry, if the index claims to have come that far."""
        events = [e for n, e in records if n <= self._position and e.call and e.kind in KINDS]
        entries = CallEntry.objects.filter(call__in={event.call for event in events})
        listed = {(call, n) for call, ids in entries.values_list("call", "event_ids") for n in ids}
        hidden = (event for event in events if (event.call, event.id) not in listed)
        self._hidden = self._hidden or next(hidden, None)

    def fault(self, last_record: int) -> IndexDamaged | None:
        if self._position > last_record:
            return IndexDamaged("The index of calls claims records that the log does not have.")
        if self._hidden:
            return IndexDamaged(f"The index of calls hides event {self._hidden.id}.")
        try:
            wrong = _first_wrong()
        except (DataError, TypeError, ValueError):
            return IndexDamaged("The index of calls holds a value that cannot be read.")
        return IndexDamaged(f"The index of calls is wrong about call {wrong}.") if wrong else None


def _first_wrong() -> UUID | None:
    remaining = everything = CallEntry.objects.order_by("call").values_list("call", flat=True)
    while some := list(remaining[:_AT_ONCE]):
        with connection.cursor() as cursor:
            cursor.execute(_DIFFERING, [index.as_json(index.read(some)), some])
            if wrong := cursor.fetchone():
                return UUID(str(wrong[0]))
        remaining = everything.filter(call__gt=some[-1])
    return None
