"""Claim a queued call: make the last checks, in the transaction that lets a job send it."""

import time
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from uuid import UUID

from django.utils import timezone

from audit.log import SYSTEM
from orchestrator.gate import Decision
from orchestrator.lifecycle import TaskTransaction, cache, lock_task, transitions
from orchestrator.lifecycle.task_accounts import account_id
from orchestrator.models import Call, Kind, State
from orchestrator.results.outcomes import from_cache, not_tried
from orchestrator.worker import capacity, heartbeats, look_ups, parking, previews, session_holders
from orchestrator.worker.identity import queue_of, this_worker
from orchestrator.worker.mcp_sessions import Opening, opening_for, session_key
from orchestrator.worker.room import Seat, room
from plumbing.db import pool
from plumbing.db.outages import DATABASE_DOWN
from plumbing.mcp.hub_client import SessionKey
from registry.policy.compiled import Policy, Tool

# A job tries for this long to store what only it knows.
PERSIST_S = 600
# Otherwise it soon gives up, since the scheduler sends it again.
_RETRY_S = 2


@dataclass(frozen=True)
class Claim:
    """A claim holds one request's calls: a single call, or the items of a batch sent whole."""

    calls: list[Call]
    policy: Policy
    tool: Tool
    as_array: bool
    cache_key: str
    # These are the monotonic times of the lease's start, and of the upstream's next free slot.
    claimed_at: float
    not_before: float
    # This is when the order of its turn let it run.
    released_at: datetime
    session: SessionKey | None
    holder: str
    account_id: int | None


@dataclass(frozen=True)
class Elsewhere:
    """The call must run on another worker, or in the pool for Python tools."""

    queue: str


Verdict = Claim | Opening | Elsewhere | None


class Claimant:
    """A claimant tries to claim one job's call. It keeps the call's seat until it `leaves`."""

    def __init__(self, task_id: UUID, call_id: UUID, time_limit_s: float) -> None:
        self._task_id, self._call_id, self._time_limit_s = task_id, call_id, time_limit_s
        # It has waited for its MCP session to open.
        self.has_waited = False
        self._seat: Seat | None = None
        # This is the time of a claim whose commit the database has not confirmed.
        self._unconfirmed_at: datetime | None = None

    def claim(self) -> Verdict:
        """Claim the call, or say what must happen first. None means that there is nothing to do."""
        what = f"claim call {self._call_id}"
        try:
            return pool.persist(self._try_or_step_aside, for_s=_RETRY_S, what=what)
        except DATABASE_DOWN:
            if not self._unconfirmed_at:
                raise
        return pool.persist(self._try_or_step_aside, for_s=PERSIST_S, what=what)

    def leave(self) -> None:
        room.leave(self._seat)
        self._seat = None

    def _try_or_step_aside(self) -> Verdict:
        with parking.passing_over_on_failure(self._task_id):
            return self._try()

    def _try(self) -> Verdict:
        self.leave()
        heartbeats.beat_if_overdue()
        verdict: Verdict = None
        with lock_task(task=self._task_id, call=self._call_id, actor=SYSTEM) as txn:
            call, claimed_at = txn.call(self._call_id), time.monotonic()
            was_parked = call.parked
            if self._unconfirmed_at and call.started_at == self._unconfirmed_at:
                _take_back(txn, call)
            # A message may come twice, or from before the call was held again.
            elif call.state == State.QUEUED and call.dispatched_at is not None:
                verdict = self._decide(txn, call, claimed_at)
        self._unconfirmed_at = None
        if isinstance(verdict, Elsewhere):
            # A Python tool's seat is freed when its call is seen to have ended.
            room.hand_over(self._seat)
            self._seat = None
        elif was_parked and not call.parked:
            self._offer_next(call.upstream)
        return verdict

    @staticmethod
    def _offer_next(upstream: str) -> None:
        # The claim has been committed, so nothing may fail it now.
        with suppress(*DATABASE_DOWN):
            parking.offer(parking.queue_heads(upstream).rows)

    def _decide(self, txn: TaskTransaction, call: Call, claimed_at: float) -> Verdict:
        if not look_ups.prepare(txn, call):
            return None
        if not (decision := _checked(txn, call)):
            if call.batch_id and _checks_the_rest(txn, call):
                _other_items(txn, call)
            return None
        tool = decision.tool
        assert tool
        is_misplaced = this_worker.runs_python and tool.upstream.kind != "python"
        if tool.timeout_s != self._time_limit_s or is_misplaced:
            # A publish has changed the tool, and a job's limits and pool are fixed when it is sent.
            txn.update(call, timeout_s=tool.timeout_s)
            txn.dispatch(call)
            return None

        as_array = bool(call.batch_id) and tool.sends_batch_whole(fail_fast=call.fail_fast)
        cache_key = "" if as_array else cache.cache_key(txn, tool, call)
        if source := cache.cached_call(txn, tool, cache_key):
            transitions.start(txn, call, decision, this_worker.name)
            transitions.finish(txn, call, from_cache(tool, source))
            return None

        cleared = [(call, decision), *(_other_items(txn, call) if as_array else [])]
        if any(i.state == State.HELD or (i.code and i.fail_fast) for i, _ in cleared):
            txn.update(call, dispatched_at=None, parked=False)
            return None
        # A list asks for every item's preview at once, where `any` would stop at the first.
        if [
            item for item, decided in cleared if decided and previews.awaits_check(txn, item, tool)
        ]:
            # It is not parked, or its agent's turn would come to nothing meanwhile.
            txn.update(call, parked=False)
            return None

        session = session_key(tool, txn.task)
        holder = session_holders.holder_of(session) if session else ""
        if holder not in ("", this_worker.name):
            room.note_turn(txn.task.agent)
            return Elsewhere(queue_of(holder))
        opening = None if self.has_waited else opening_for(txn.policy, tool, txn.task)
        if opening and not capacity.breaker_is_open(tool.upstream, txn.now):
            # It is not parked, or it would hold up the calls of those whose sessions are open.
            txn.update(call, dispatched_at=txn.now, parked=False)
            return opening

        is_seated = this_worker.runs_python or self._take_seat(txn, call, tool)
        if is_seated and tool.upstream.kind == "python" and not this_worker.runs_python:
            this_worker.needs_python_pool = True
            room.note_turn(txn.task.agent)
            txn.update(call, dispatched_at=txn.now, parked=False)
            return Elsewhere(this_worker.python_queue)
        failing = txn.congestion.failing
        slot = (
            capacity.take_slot(tool.upstream, timezone.now(), failing, call.id)
            if is_seated
            else None
        )
        if slot is None:
            if not (call.parked and call.upstream == tool.upstream.name):
                txn.update(call, parked=True, upstream=tool.upstream.name)
            return None

        room.note_turn(txn.task.agent)
        # The time that an upstream took to open a session or show a target is not our overhead.
        waited_for_upstream = self.has_waited or tool.looks_up_target
        released_at = txn.now if waited_for_upstream else call.dispatched_at or txn.now
        calls = []
        for item, its_decision in cleared:
            if its_decision:
                transitions.start(txn, item, its_decision, this_worker.name)
                calls.append(item)
                if slot.down:
                    transitions.finish(txn, item, not_tried(tool, sent_before=item.lease > 1))
        if slot.down:
            return None
        self._unconfirmed_at = txn.now
        not_before = time.monotonic() + slot.wait_s
        return Claim(
            calls,
            txn.policy,
            tool,
            as_array,
            cache_key,
            claimed_at,
            not_before,
            released_at,
            session,
            holder,
            account_id(txn.task, tool.login),
        )

    def _take_seat(self, txn: TaskTransaction, call: Call, tool: Tool) -> bool:
        agent, any_parked = txn.task.agent, txn.congestion.any_parked
        # A call whose target has been read queued for that.
        has_queued = call.parked or self.has_waited or tool.looks_up_target
        if any_parked and not has_queued and parking.others_came_first(tool, agent):
            return False
        self._seat = room.take(Seat(call.id, agent, tool.name, tool.upstream.kind == "python"))
        return self._seat is not None


def _take_back(txn: TaskTransaction, first: Call) -> None:
    """Undo a claim that was committed without our hearing of it, so that nothing was sent."""
    for call in txn.items(first.batch_id) if first.batch_id else [first]:
        if call.state == State.RUNNING and call.started_at == first.started_at:
            why = "The database did not confirm its start, so it was not sent."
            transitions.requeue(txn, call, why, unsent=True)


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


def _checks_the_rest(txn: TaskTransaction, item: Call) -> bool:
    """Say whether an item that may not be sent has the rest of its batch checked at once.

    Then one more approval, or one more round of look-ups, covers all that has changed.
    """
    tool = txn.policy.tools.get(item.tool)
    if tool and tool.needs_target:
        # Only a batch that is sent whole has had all of its targets read just now.
        return tool.sends_batch_whole(fail_fast=item.fail_fast)
    return item.state == State.HELD


def _other_items(txn: TaskTransaction, first: Call) -> list[tuple[Call, Decision | None]]:
    assert first.batch_id
    fellows = [
        item
        for item in txn.items(first.batch_id)
        if item is not first and item.state == State.QUEUED and item.kind == Kind.PLAIN
    ]
    return [(item, _checked(txn, item)) for item in fellows]
