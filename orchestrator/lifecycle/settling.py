"""What one call's new state means for the other calls of its task."""

from collections import Counter
from uuid import UUID

from orchestrator import statements
from orchestrator.codes import Code
from orchestrator.lifecycle import batches, transitions
from orchestrator.lifecycle.change import Change
from orchestrator.lifecycle.decisions import QUEUE_PATIENCE
from orchestrator.models import UNSENT, Call, Kind, State


def settle(change: Change) -> None:
    if not change.moved:
        return
    if not any(c.batch_id for c in change.moved) and not statements.has_waiting_calls(change.task):
        return
    calls = change.open_calls()
    batch_ids: set[UUID] = set()
    while change.moved or batch_ids:
        if not change.moved:
            # Only now, when nothing more follows for its items.
            batches.mirror_items(change, change.call(batch_ids.pop()))
            continue
        call = change.moved.pop(0)
        if call.batch_id:
            batch_ids.add(call.batch_id)
        if not call.is_open:
            _follow(change, call, calls)
    for call in runnable([call for call in calls if call.is_open]):
        change.update(call, dispatched_at=change.now, deadline=change.now + QUEUE_PATIENCE)
        change.dispatch(call)


def _follow(change: Change, ended: Call, calls: list[Call]) -> None:
    # The agent withdrew a cancelled call itself, which is no sign of trouble.
    stops_turn = ended.fail_fast and ended.code not in ("", Code.ABORTED, Code.CANCELLED)
    for call in calls:
        if call.state not in UNSENT:
            continue
        if call.joins_id == ended.id:
            change.move(call, State(ended.state), code=ended.code, effect=ended.effect)
        elif call.kind != Kind.PLAIN:
            continue
        elif stops_turn and call.fail_fast and call.turn_id == ended.turn_id:
            transitions.abort(change, call, ended)
        elif call.state == State.HELD and ended.id in call.waits_for:
            # Nobody should be asked to approve what can no longer run.
            still_open = {other.id for other in calls if other.is_open}
            if still_open.isdisjoint(call.waits_for):
                transitions.regate(change, call)


def runnable(calls: list[Call]) -> list[Call]:
    """Of a task's open calls, in the order of running, those that may be dispatched now."""
    still_open = {call.id for call in calls}
    under_way = Counter(call.tool for call in calls if call.dispatched_at)
    held_batches = {c.batch_id for c in calls if c.batch_id and c.state == State.HELD}
    busy_turns = set()
    ready = []
    for call in calls:
        waits = (
            (call.sequential and call.turn_id in busy_turns)
            or call.batch_id in held_batches
            or not still_open.isdisjoint(call.waits_for)
            or (call.task_limit is not None and under_way[call.tool] >= call.task_limit)
        )
        if call.sequential:
            busy_turns.add(call.turn_id)
        is_idle = call.kind == Kind.PLAIN and call.state == State.QUEUED and not call.dispatched_at
        if is_idle and not waits:
            under_way[call.tool] += 1
            ready.append(call)
    return ready
