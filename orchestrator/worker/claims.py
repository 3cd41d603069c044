"""Claim a queued call: make the last checks, in the transaction that lets a job send it."""

import time
from dataclasses import dataclass
from datetime import datetime
from uuid import UUID

from django.utils import timezone

from audit.log import SYSTEM
from orchestrator.gate import Decision
from orchestrator.lifecycle import TaskTransaction, cache, lock_task, transitions
from orchestrator.models import Call, Kind, State
from orchestrator.results.outcomes import from_cache, not_tried
from orchestrator.worker import capacity, previews
from orchestrator.worker.mcp_sessions import Opening, opening_for, session_key
from plumbing.mcp.hub_client import SessionKey
from registry.policy.compiled import Policy, Tool


@dataclass(frozen=True)
class Claim:
    """A claim holds one request's calls: a single call, or the items of a batch sent whole."""

    calls: list[Call]
    policy: Policy
    tool: Tool
    as_array: bool
    cache_key: str
    # The monotonic time of the upstream's next free slot.
    not_before: float
    # This is when the order of its turn let it run.
    released_at: datetime
    session: SessionKey | None


def claim(
    task_id: UUID, call_id: UUID, time_limit_s: float, *, has_waited: bool = False
) -> Claim | Opening | None:
    """Claim the call, or return the MCP session that must open first, unless it `has_waited`."""
    with lock_task(task=task_id, call=call_id, actor=SYSTEM) as txn:
        call = txn.call(call_id)
        # A message may come twice, or from before the call was held again.
        if call.state != State.QUEUED or call.dispatched_at is None:
            return None
        was_parked = call.parked
        claimed = _claim(txn, call, time_limit_s, has_waited=has_waited)
    if was_parked and not call.parked:
        capacity.dispatch_parked(call.upstream)
    return claimed


def _claim(
    txn: TaskTransaction, call: Call, time_limit_s: float, *, has_waited: bool
) -> Claim | Opening | None:
    if not (decision := _checked(txn, call)):
        if call.batch_id and call.state == State.HELD:
            # The other items are checked too, so that one more approval covers all that has
            # changed.
            _other_items(txn, call)
        return None
    tool = decision.tool
    assert tool
    if tool.timeout_s != time_limit_s:
        # A publish has changed the timeout, and a job's limits are fixed when it is sent.
        txn.update(call, timeout_s=tool.timeout_s)
        txn.dispatch(call)
        return None

    as_array = bool(call.batch_id) and tool.sends_batch_whole(fail_fast=call.fail_fast)
    cache_key = "" if as_array else cache.cache_key(txn, tool, call)
    if source := cache.cached_call(txn, tool, cache_key):
        transitions.start(txn, call, decision)
        transitions.finish(txn, call, from_cache(tool, source))
        return None

    cleared = [(call, decision), *(_other_items(txn, call) if as_array else [])]
    stopped = any(i.state == State.HELD or (i.code and i.fail_fast) for i, _ in cleared)
    if stopped:
        txn.update(call, dispatched_at=None, parked=False)
        return None
    # A list asks for every item's preview at once, where `any` would stop at the first.
    if [item for item, decided in cleared if decided and previews.awaits_check(txn, item, tool)]:
        return None
    opening = None if has_waited else opening_for(txn.policy, tool, txn.task)
    if opening and not capacity.breaker_is_open(tool.upstream, txn.now):
        # It is not parked, or it would hold up the calls of those whose sessions are open.
        txn.update(call, dispatched_at=txn.now, parked=False)
        return opening
    slot = capacity.take_slot(tool, call, timezone.now())
    if slot is None:
        txn.update(call, parked=True, upstream=tool.upstream.name)
        return None

    not_before = time.monotonic() + slot.wait_s
    released_at, calls = txn.now if has_waited else call.dispatched_at or txn.now, []
    for item, its_decision in cleared:
        if its_decision:
            transitions.start(txn, item, its_decision)
            calls.append(item)
            if slot.down:
                transitions.finish(txn, item, not_tried(tool, sent_before=item.lease > 1))
    if slot.down:
        return None
    session = session_key(tool, txn.task)
    return Claim(calls, txn.policy, tool, as_array, cache_key, not_before, released_at, session)


def _checked(txn: TaskTransaction, call: Call) -> Decision | None:
    # Checking another item of its batch may have held this one again.
    if call.state != State.QUEUED:
        return None
    tool = txn.policy.tools.get(call.tool)
    if call.lease and tool and not tool.safe_to_repeat:
        # It was queued again as safe to repeat, which staff have since taken back.
        transitions.leave_unknown(txn, call)
        return None
    decision = transitions.recheck(txn, call)
    return None if not decision or transitions.hold_if_unapproved(txn, call, decision) else decision


def _other_items(txn: TaskTransaction, first: Call) -> list[tuple[Call, Decision | None]]:
    assert first.batch_id
    fellows = [
        item
        for item in txn.items(first.batch_id)
        if item is not first and item.state == State.QUEUED and item.kind == Kind.PLAIN
    ]
    return [(item, _checked(txn, item)) for item in fellows]
