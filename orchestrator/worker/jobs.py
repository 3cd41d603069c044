"""Define the Celery job that runs one call: it claims it, sends it and records the outcome."""

import time
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime, timedelta
from typing import TypeVar
from uuid import UUID

from audit.log import SYSTEM
from orchestrator.executors import Attempt, AttemptStatus, Execution
from orchestrator.lifecycle import (
    TaskTransaction,
    approval_binding,
    dispatch,
    lock_task,
    transitions,
)
from orchestrator.lifecycle.arguments import real_arguments, secret_values
from orchestrator.masking.secrets import Secrets
from orchestrator.models import Call, Halt, State
from orchestrator.results.outcomes import Outcome, outcome_of, outcomes_of_items
from orchestrator.worker import capacity, leases, previews, recording
from orchestrator.worker.attempts import make_attempt
from orchestrator.worker.claims import Claim, Claimant, Elsewhere
from orchestrator.worker.mcp_sessions import Opening
from orchestrator.worker.retries import pause_before_retry
from orchestrator.worker.room import room
from orchestrator.worker.time_limits import SoftLimit, soft_limit
from plumbing import deadlines, jobs
from plumbing.db import pool
from plumbing.db.outages import DATABASE_DOWN
from plumbing.errors import NotFound
from plumbing.tracing import current_trace_id, traceparent

T = TypeVar("T")
# A retry is not worth waiting longer than this for the database.
_RETRY_CHECK_S = 10


@jobs.job(dispatch.JOB_NAME)
def run_call(task_id: str, call_id: str, time_limit_s: float) -> None:
    limit, job = soft_limit(time_limit_s), (UUID(task_id), UUID(call_id), time_limit_s)
    claimant = Claimant(*job)
    try:
        verdict = claimant.claim()
        if isinstance(verdict, Opening):
            if not verdict.wait():
                # The next job waits on, and so shows the scheduler that the call is not lost.
                return dispatch.send_jobs([job])
            claimant.has_waited = True
            verdict = claimant.claim()
        if isinstance(verdict, Elsewhere):
            dispatch.send_jobs([job], queue=verdict.queue)
        elif isinstance(verdict, Claim):
            execution, attempts, waited = _send(verdict, limit)
            with leases.extended(verdict.calls):
                outcomes = _clean(verdict, execution, attempts, verdict.released_at + waited)
                claimant.leave()
                recording.record(verdict, attempts[-1], outcomes)
    except NotFound:
        # Its admission did not commit after all, or it has been erased.
        pass
    finally:
        claimant.leave()
    return None


def _send(claimed: Claim, limit: SoftLimit) -> tuple[Execution, list[Attempt], timedelta]:
    """Send the call. The time that this takes is the tool's, and not the gateway's own."""
    tool, first = claimed.tool, claimed.calls[0]
    arguments = [real_arguments(call) for call in claimed.calls]
    current_trace_id.set(first.trace_id)
    handed_over = time.monotonic()
    stopped = _pause(claimed, claimed.not_before - handed_over)
    limit.start(claimed.claimed_at)
    execution = Execution(
        str(first.id), tool, arguments[0], limit.deadline, traceparent(first.trace_id, first.id)
    )
    execution.session = claimed.session
    if claimed.as_array:
        execution.items = arguments
    execution.may_retry = lambda reasons: _may_retry_now(claimed, reasons, limit.deadline)
    attempts = [stopped or make_attempt(claimed.policy, execution, limit)]
    while (pause_s := _plan_retry(claimed, attempts, limit.deadline)) is not None:
        halted = _pause(claimed, pause_s)
        if not halted and not _before_retry(claimed, limit.deadline, _is_still_allowed):
            break
        attempts.append(halted or make_attempt(claimed.policy, execution, limit))
    pool.release()
    return execution, attempts, timedelta(seconds=time.monotonic() - handed_over)


def _clean(
    claimed: Claim, execution: Execution, attempts: list[Attempt], own_since: datetime
) -> list[Outcome]:
    """Return the outcome for each of the claim's calls."""
    tool = claimed.tool
    hidden = [secret_values(tool, real_arguments(call)) for call in claimed.calls]
    secrets = Secrets([*execution.authorisation.sensitive, *hidden])
    # A lease that was lost may have got as far as sending.
    tried = [Attempt(AttemptStatus.ERRORED)] * (claimed.calls[0].lease > 1) + attempts
    with room.cleaning(tool.name, execution.progress.received_bytes):
        outcomes = (
            outcomes_of_items(tool, tried, secrets, len(claimed.calls))
            if claimed.as_array
            else [outcome_of(tool, tried, secrets)]
        )
    return [replace(each, own_since=own_since) for each in outcomes]


def _pause(claimed: Claim, seconds: float) -> Attempt | None:
    """Sleep, and return a stand-in for the next attempt if a halt has come meanwhile."""
    if seconds <= 0:
        return None
    pool.release()
    deadlines.sleep(seconds)
    try:
        if not Halt.covers(claimed.calls[0].task.agent, claimed.tool):
            return None
    except DATABASE_DOWN:
        return Attempt(AttemptStatus.HALTED, sent=False, label="a halt could not be ruled out")
    return Attempt(AttemptStatus.HALTED, sent=False, label="while it waited")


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


def _may_retry_now(claimed: Claim, reasons: list[str], deadline: float) -> bool:
    """Check and record a retry that an executor makes within its one attempt."""

    def check(txn: TaskTransaction, claimed: Claim) -> bool:
        if Halt.covers(txn.task.agent, claimed.tool) or not _is_still_allowed(txn, claimed):
            return False
        txn.record("call.retried", claimed.calls[0], reasons=reasons)
        return True

    return bool(_before_retry(claimed, deadline, check))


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
    if not (approval_binding.covers(call, decision) and approval_binding.check_votes(txn, call)):
        return "It would need a new approval."
    return "Its target was checked too long ago." if previews.needs_check(txn, call, now) else ""


def _plan_retry(claimed: Claim, attempts: list[Attempt], deadline: float) -> float | None:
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
