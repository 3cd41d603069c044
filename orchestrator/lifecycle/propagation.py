"""What one call's new state means for the other calls of its task."""

from collections import Counter
from uuid import UUID

from orchestrator.codes import Code
from orchestrator.lifecycle import batches, transitions
from orchestrator.lifecycle.decisions import QUEUE_PATIENCE
from orchestrator.lifecycle.task_transaction import Change
from orchestrator.models import UNSENT, Call, Kind, State, queries
from orchestrator.models.queries import Place


def settle(change: Change) -> None:
    if not change.moved:
        return
    is_plain = not any(call.batch_id for call in change.moved)
    if is_plain and change.has_others and not queries.has_waiting_calls(change.task):
        return
    places, moves = change.places(), change.moves
    batch_ids: set[UUID] = set()
    while change.moved or batch_ids:
        if not change.moved:
            # Only now, when nothing more follows for its items.
            batches.mirror_items(change, change.call(batch_ids.pop()))
            continue
        call = change.moved.pop()
        if call.batch_id:
            batch_ids.add(call.batch_id)
        if not call.is_open:
            _follow(change, call, places)
    if change.moves != moves:
        places = change.places()
    for call in map(change.call, map(UUID, runnable(places))):
        change.update(call, dispatched_at=change.now, deadline=change.now + QUEUE_PATIENCE)
        change.dispatch(call)


def _follow(change: Change, ended: Call, places: list[Place]) -> None:
    # The agent withdrew a cancelled call itself, which is no sign of trouble.
    stops_turn = ended.fail_fast and ended.code not in ("", Code.ABORTED, Code.CANCELLED)
    its_id, its_turn = str(ended.id), str(ended.turn_id)
    for place in places:
        joins_it = place.joins == its_id
        stopped = stops_turn and place.fail_fast and place.turn == its_turn
        waited = place.state == State.HELD and its_id in place.waits_for
        if not (joins_it or stopped or waited):
            continue
        call = change.call(UUID(place.id))
        if joins_it:
            change.move(call, State(ended.state), code=ended.code, effect=ended.effect)
        elif call.kind != Kind.PLAIN or call.state not in UNSENT:
            continue
        elif stopped:
            transitions.abort(change, call, ended)
        elif not any(change.call(other).is_open for other in call.waits_for):
            # Nobody should be asked to approve what can no longer run.
            transitions.regate(change, call)


def runnable(places: list[Place]) -> list[str]:
    """Of a task's calls, in the order of running, those that may be dispatched now."""
    places = [place for place in places if place.state != State.UNKNOWN]
    still_open = {place.id for place in places}
    under_way = Counter(place.tool for place in places if place.dispatched)
    held_batches = {place.batch for place in places if place.batch and place.state == State.HELD}
    busy_turns = set()
    ready = []
    for place in places:
        waits = (
            (place.sequential and place.turn in busy_turns)
            or place.batch in held_batches
            or not still_open.isdisjoint(place.waits_for)
            or (place.task_limit is not None and under_way[place.tool] >= place.task_limit)
        )
        if place.sequential:
            busy_turns.add(place.turn)
        if not (waits or place.dispatched) and (place.kind, place.state) == (
            Kind.PLAIN,
            State.QUEUED,
        ):
            under_way[place.tool] += 1
            ready.append(place.id)
    return ready
