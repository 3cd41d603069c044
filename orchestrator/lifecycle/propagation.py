"""Carry a call's new state over to its task's other calls, and dispatch those that may run."""

from collections import Counter
from uuid import UUID

from orchestrator.codes import Code
from orchestrator.lifecycle import batches, targets, transitions
from orchestrator.lifecycle.decision_columns import QUEUE_PATIENCE
from orchestrator.lifecycle.task_transaction import TaskTransaction
from orchestrator.models import UNSENT, Call, Kind, State, queries
from orchestrator.models.queries import CallSummary


def propagate(txn: TaskTransaction) -> None:
    """Update the batches, resends and fail-fast calls that depend on the calls which have moved."""
    if not txn.moved:
        return
    is_plain = not any(call.batch_id for call in txn.moved)
    if is_plain and txn.has_others and not queries.has_waiting_calls(txn.task):
        return
    summaries, moves = txn.call_summaries(), txn.moves
    batch_ids: set[UUID] = set()
    while txn.moved or batch_ids:
        if not txn.moved:
            # A batch is updated last, when nothing more follows for its items.
            batches.mirror_items(txn, txn.call(batch_ids.pop()))
            continue
        call = txn.moved.pop()
        if call.batch_id:
            batch_ids.add(call.batch_id)
        if not call.is_open:
            _follow(txn, call, summaries)
    if txn.moves != moves:
        summaries = txn.call_summaries()
    for call in map(txn.call, map(UUID, runnable(summaries))):
        txn.update(call, dispatched_at=txn.now, deadline=txn.now + QUEUE_PATIENCE)
        txn.dispatch(call)
        if call.needs_target and not call.undecided:
            targets.outdate(call, txn.policy.tools.get(call.tool))


def _follow(txn: TaskTransaction, ended: Call, summaries: list[CallSummary]) -> None:
    # The agent withdrew a cancelled call itself, which is no sign of trouble.
    stops_turn = ended.fail_fast and ended.code not in ("", Code.ABORTED, Code.CANCELLED)
    its_id, its_turn = str(ended.id), str(ended.turn_id)
    for summary in summaries:
        joins_it = summary.joins == its_id
        stopped = stops_turn and summary.fail_fast and summary.turn == its_turn
        waited = summary.state == State.HELD and its_id in summary.waits_for
        if not (joins_it or stopped or waited):
            continue
        call = txn.call(UUID(summary.id))
        if joins_it:
            txn.move(call, State(ended.state), code=ended.code, effect=ended.effect)
        elif call.kind != Kind.PLAIN or call.state not in UNSENT:
            continue
        elif stopped:
            transitions.abort(txn, call, ended)
        elif not any(txn.call(other).is_open for other in call.waits_for):
            # Nobody should be asked to approve what can no longer run.
            transitions.recheck(txn, call)


def runnable(summaries: list[CallSummary]) -> list[str]:
    """Return the ids of the calls that may be dispatched now. This enforces a turn's order.

    `summaries` must be in the order of running.
    """
    summaries = [summary for summary in summaries if summary.state != State.UNKNOWN]
    still_open = {summary.id for summary in summaries}
    under_way = Counter(summary.tool for summary in summaries if summary.dispatched)
    held_batches = {
        summary.batch for summary in summaries if summary.batch and summary.state == State.HELD
    }
    busy_turns, writing_turns = set(), set()
    writes = [summary for summary in summaries if summary.dispatched and summary.is_write]
    is_writing, is_exclusive = bool(writes), any(write.needs_target for write in writes)
    ready = []
    for summary in summaries:
        waits = (
            (summary.sequential and summary.turn in busy_turns)
            or summary.batch in held_batches
            or not still_open.isdisjoint(summary.waits_for)
            or (summary.task_limit is not None and under_way[summary.tool] >= summary.task_limit)
            # No write of the task may change a target between its reading and its call's end.
            or (summary.needs_target and (is_writing or summary.turn in writing_turns))
            or (summary.is_write and is_exclusive)
        )
        if summary.is_write and summary.kind != Kind.BATCH:
            writing_turns.add(summary.turn)
        if summary.sequential:
            busy_turns.add(summary.turn)
        if not (waits or summary.dispatched) and (summary.kind, summary.state) == (
            Kind.PLAIN,
            State.QUEUED,
        ):
            under_way[summary.tool] += 1
            ready.append(summary.id)
            is_writing |= summary.is_write
            is_exclusive |= summary.is_write and summary.needs_target
    return ready
