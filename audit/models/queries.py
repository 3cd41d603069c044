"""Load events with their payloads."""

from collections.abc import Collection
from datetime import UTC, datetime

from audit.models import Event, Payload
from plumbing.db.tables import Table

FIRST_ID, LAST_ID = -(2**63), 2**63 - 1
# No true event lies outside these, and every reader can work with the times between them.
EARLIEST, LATEST = datetime(1971, 1, 1, tzinfo=UTC), datetime(9000, 1, 1, tzinfo=UTC)
_EVENTS, _PAYLOADS = Table(Event), Table(Payload)


def read(
    ids: Collection[int], earliest: datetime = EARLIEST, latest: datetime = LATEST
) -> list[Event]:
    """Return these events in the order of their ids.

    The times spare a look into every partition.
    """
    within = [list(ids), earliest, latest]
    found = _PAYLOADS.queue_select("event_id = ANY(%s) AND time BETWEEN %s AND %s", *within)
    events = _EVENTS.select("id = ANY(%s) AND time BETWEEN %s AND %s ORDER BY id", *within)
    payloads = {(p.event_id, p.time, p.retention): p for p in found()}
    for event in events:
        event.content = payloads.get((event.id, event.time, event.retention))
    return events


def read_at(places: Collection[tuple[int, datetime]]) -> list[Event]:
    """Return the events of these ids and times."""
    times = [time for _, time in places]
    return read([event_id for event_id, _ in places], min(times), max(times)) if places else []
