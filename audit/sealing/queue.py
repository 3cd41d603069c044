"""Read the sealer's queue, together with the events that its rows stand for."""

from collections.abc import Collection, Iterator
from datetime import datetime
from typing import NamedTuple

from audit.chain.records import payload_fields
from audit.chain.verification import MALFORMED, ChainError, check_payload
from audit.models import Event, queries
from plumbing.db.sql import fetch

PAGE_SIZE = 2000
# A time is clamped, because PostgreSQL can hold some that Python cannot.
_TIME = "least(greatest(time, %(earliest)s), %(latest)s)"
# With EXISTS, a plan that was made while the chain was short would read all of it for ever.
_TAKE = f"""
    SELECT event_id, {_TIME}, counted,
        (SELECT true FROM audit_seal WHERE event_id = queue.event_id LIMIT 1)
    FROM audit_unsealed AS queue WHERE event_id >= %(first)s ORDER BY event_id LIMIT {PAGE_SIZE}
"""
_OLDEST = f"""
    SELECT min({_TIME})
    FROM (SELECT time FROM audit_unsealed ORDER BY event_id LIMIT {PAGE_SIZE}) AS queue
"""
_TIMES = {"earliest": queries.EARLIEST, "latest": queries.LATEST}


class Loss(NamedTuple):
    """A loss is an event that was gone or altered when the sealer came to it."""

    event_id: int
    time: datetime
    reason: str


class QueuePage(NamedTuple):
    """A page holds some queue rows.

    One whose event is already sealed is neither an event nor a loss.
    """

    ids: list[int]
    events: list[Event]
    losses: list[Loss]
    # The ids of the events that are already in the figures.
    counted: set[int]


def read_page(keys: Collection[str], first: int = queries.FIRST_ID) -> QueuePage:
    taken = fetch(_TAKE, {"first": first, **_TIMES})
    places = [(event_id, time) for event_id, time, _, is_sealed in taken if not is_sealed]
    found = {(event.id, event.time): event for event in queries.read_at(places)}
    events, losses = [], []
    for place in places:
        if (event := found.get(place)) is None:
            losses.append(Loss(*place, "It is gone, or its time has been altered."))
        elif reason := _damage(event, keys):
            losses.append(Loss(*place, reason))
        else:
            events.append(event)
    counted = {event_id for event_id, _, is_counted, _ in taken if is_counted}
    return QueuePage([row[0] for row in taken], events, losses, counted)


def losses(keys: Collection[str]) -> Iterator[Loss]:
    """Yield the losses that the sealer has not reached yet."""
    batch = read_page(keys)
    yield from batch.losses
    while len(batch.ids) == PAGE_SIZE:
        batch = read_page(keys, batch.ids[-1])
        yield from (loss for loss in batch.losses if loss.event_id != batch.ids[0])


def oldest_time() -> datetime | None:
    time: datetime | None = fetch(_OLDEST, _TIMES)[0][0]
    return time


def _damage(event: Event, keys: Collection[str]) -> str:
    try:
        check_payload(payload_fields(event), bytes(event.digest).hex(), keys, "It")
    except ChainError as broken:
        return str(broken)
    except MALFORMED:
        return "It has an altered payload."
    return ""
