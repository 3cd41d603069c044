"""Claiming a queued call: the last checks, in the transaction that lets a job send it."""

import time
from dataclasses import dataclass
from datetime import datetime
from uuid import UUID

from django.utils import timezone

from audit.log import SYSTEM
from orchestrator.gate import Decision
from orchestrator.lifecycle import Change, cache, changing, transitions
from orchestrator.models import Call, Kind, State
from orchestrator.results.outcomes import from_cache, not_tried
from orchestrator.worker import capacity, previews
from orchestrator.worker.attempts import can_execute
from registry.policy.compiled import Policy, Tool


@dataclass(frozen=True)
class Claim:
    """One request's worth of calls: a single one, or the items of a batch that is sent whole."""

    calls: list[Call]
    policy: Policy
    tool: Tool
    as_array: bool
    cache_key: str
    # The monotonic time of the upstream's next free slot.
    not_before: float
    # When its task let it run.
    released_at: datetime


def claim(task_id: UUID, call_id: UUID, time_limit_s: float) -> Claim | None:
    with changing(task=task_id, call=call_id, actor=SYSTEM) as change:
        call = change.call(call_id)
        # A message may come twice, or from before the call was held again.
        if call.state != State.QUEUED or call.dispatched_at is None:
            return None
        was_parked = call.parked
        claimed = _claim(change, call, time_limit_s)
    if was_parked and not call.parked:
        capacity.nudge_parked(call.upstream)
    return claimed


def _claim(change: Change, call: Call, time_limit_s: float) -> Claim | None:
    if not (decision := _cleared(change, call)):
        if call.batch_id and call.state == State.HELD:
            # So that one more approval covers all that has changed.
            _fellow_items(change, call)
        return None
    tool = decision.tool
    assert tool
    if tool.timeout_s != time_limit_s:
        # A publish has changed the timeout, and a job's limits are fixed when it is sent.
        change.update(call, timeout_s=tool.timeout_s)
        change.dispatch(call)
        return None

    as_array = bool(call.batch_id) and tool.sends_batch_whole(fail_fast=call.fail_fast)
    cache_key = "" if as_array else cache.cache_key(change, tool, call)
    if source := cache.cached_call(change, tool, cache_key):
        transitions.start(change, call, decision)
        transitions.finish(change, call, from_cache(tool, source))
        return None

    cleared = [(call, decision), *(_fellow_items(change, call) if as_array else [])]
    stopped = any(i.state == State.HELD or (i.code and i.fail_fast) for i, _ in cleared)
    if stopped:
        change.update(call, dispatched_at=None, parked=False)
        return None
    # Every one of them, so that their looks are taken side by side.
    if [item for item, decided in cleared if decided and previews.awaits_check(change, item, tool)]:
        return None
    room = capacity.take_room(tool, call, timezone.now()) if can_execute(tool) else None
    if room is None:
        change.update(call, parked=True, upstream=tool.upstream.name)
        return None

    not_before = time.monotonic() + room.wait_s
    released_at, calls = call.dispatched_at or change.now, []
    for item, its_decision in cleared:
        if its_decision:
            transitions.start(change, item, its_decision)
            calls.append(item)
            if room.down:
                transitions.finish(change, item, not_tried(tool, sent_before=item.lease > 1))
    if room.down:
        return None
    return Claim(calls, change.policy, tool, as_array, cache_key, not_before, released_at)


def _cleared(change: Change, call: Call) -> Decision | None:
    # Clearing another item of its batch may have held it again.
    if call.state != State.QUEUED:
        return None
    tool = change.policy.tools.get(call.tool)
    if call.lease and tool and not tool.safe_to_repeat:
        # It was queued again as safe to repeat, which staff have since taken back.
        transitions.leave_unknown(change, call)
        return None
    decision = transitions.regate(change, call)
    return (
        None if not decision or transitions.hold_if_unapproved(change, call, decision) else decision
    )


def _fellow_items(change: Change, first: Call) -> list[tuple[Call, Decision | None]]:
    assert first.batch_id
    fellows = [
        item
        for item in change.items(first.batch_id)
        if item is not first and item.state == State.QUEUED and item.kind == Kind.PLAIN
    ]
    return [(item, _cleared(change, item)) for item in fellows]
