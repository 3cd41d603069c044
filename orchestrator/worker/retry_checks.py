"""Check and record a retry under its task's lock, since the policy may have changed meanwhile."""

import time
from collections.abc import Callable
from datetime import timedelta
from typing import TypeVar

from audit.log import SYSTEM
from orchestrator.executors import Attempt
from orchestrator.lifecycle import (
    TaskTransaction,
    approval_binding,
    lock_task,
    transitions,
)
from orchestrator.masking.secrets import Secrets
from orchestrator.models import Call, Halt, State
from orchestrator.worker import capacity, look_ups, previews
from orchestrator.worker.claims import Claim
from orchestrator.worker.retries import pause_before_retry
from plumbing.db import pool
from plumbing.db.outages import DATABASE_DOWN

T = TypeVar("T")
# A retry is not worth waiting longer than this for the database.
_RETRY_CHECK_S = 10


def plan_retry(claimed: Claim, attempts: list[Attempt], deadline: float) -> float | None:
    """Record a coming retry and return the pause before it, or None if there is to be none."""
    pause_s = pause_before_retry(claimed.tool, attempts)
    if pause_s is None or time.monotonic() + pause_s >= deadline:
        return None

    def plan(txn: TaskTransaction, claimed: Claim) -> float | None:
        at, spare_s = txn.now + timedelta(seconds=pause_s), deadline - time.monotonic() - pause_s
        wait_s = capacity.take_retry_slot(claimed.tool.upstream, at, spare_s)
        if wait_s is None or txn.task.closed_at:
            return None
        for call in claimed.calls:
            why, wait_ms = attempts[-1].label, round((pause_s + wait_s) * 1000)
            txn.record("call.retried", call, attempt=len(attempts), reasons=[why], wait_ms=wait_ms)
        return pause_s + wait_s

    return _before_retry(claimed, deadline - pause_s, plan)


def may_retry(claimed: Claim, deadline: float) -> bool:
    """Check a planned retry, once its pause is over."""
    return bool(_before_retry(claimed, deadline, _is_still_allowed))


def may_retry_now(claimed: Claim, reasons: list[str], deadline: float) -> bool:
    """Check and record a retry that an executor makes within its one attempt."""

    def check(txn: TaskTransaction, claimed: Claim) -> bool:
        if Halt.covers(txn.task.agent, claimed.tool) or not _is_still_allowed(txn, claimed):
            return False
        txn.record("call.retried", claimed.calls[0], reasons=reasons)
        return True

    return bool(_before_retry(claimed, deadline, check))


def _before_retry(
    claimed: Claim, deadline: float, work: Callable[[TaskTransaction, Claim], T]
) -> T | None:
    """Do the work under the task's lock. None means that it could not be had in time."""
    first = claimed.calls[0]

    def locked() -> T:
        with lock_task(task=first.task_id, actor=SYSTEM) as txn:
            return work(txn, claimed)

    for_s = min(_RETRY_CHECK_S, deadline - time.monotonic())
    try:
        return pool.persist(locked, for_s=for_s, what=f"retry {first}")
    except DATABASE_DOWN:
        return None


def _is_still_allowed(txn: TaskTransaction, claimed: Claim) -> bool:
    """Check a retry like a first attempt, and record why if it may not go out."""
    calls = [txn.call(call.id) for call in claimed.calls]
    why = next(filter(None, (_objection(txn, claimed, call) for call in calls)), "")
    for call in calls if why else ():
        txn.record("call.retry_stopped", call, reasons=[Secrets().mask_text(why)])
    return not why


def _objection(txn: TaskTransaction, claimed: Claim, call: Call) -> str:
    held, now = claimed.tool, txn.policy.tools.get(claimed.tool.name)
    if call.state != State.RUNNING or call.started_at != claimed.calls[0].started_at:
        return "Its worker was given up for lost."
    if txn.task.closed_at:
        return "The task was closed."
    if not now or (now.digest, now.auth) != (held.digest, held.auth):
        return "The tool or its credential has changed."
    decision = transitions.decide_again(txn, call)
    if decision.refusal:
        return decision.refusal.message
    if decision.awaits_target or (now.needs_target and not look_ups.is_fresh(txn, call)):
        return "Its target was read too long ago."
    if not (approval_binding.covers(call, decision) and approval_binding.check_votes(txn, call)):
        return "It would need a new approval."
    return "Its target was checked too long ago." if previews.needs_check(txn, call, now) else ""
