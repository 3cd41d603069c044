"""Define the Celery job that runs one call: it claims it, sends it and records the outcome."""

import logging
import time
from dataclasses import replace
from datetime import timedelta
from uuid import UUID

from django.db import connection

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
from orchestrator.models import SESSION_REPLACED, Call, Halt, State
from orchestrator.results.outcomes import Outcome, outcome_of, outcomes_of_items
from orchestrator.worker import capacity, previews
from orchestrator.worker.attempts import make_attempt
from orchestrator.worker.claims import Claim, claim
from orchestrator.worker.mcp_sessions import Opening, note_use
from orchestrator.worker.retries import pause_before_retry
from orchestrator.worker.time_limits import SoftLimit
from plumbing import jobs
from plumbing.errors import NotFound
from plumbing.tracing import current_trace_id, traceparent

logger = logging.getLogger(__name__)

_RECORDING_RETRY_S = 0.25


@jobs.job(dispatch.JOB_NAME)
def run_call(task_id: str, call_id: str, time_limit_s: float) -> None:
    limit = SoftLimit(time_limit_s)
    job = UUID(task_id), UUID(call_id), time_limit_s
    try:
        claimed = claim(*job)
        if isinstance(claimed, Opening):
            if not claimed.wait():
                # A job is soon killed, so the next one waits on.
                return dispatch.send_jobs([job])
            claimed = claim(*job, has_waited=True)
    except NotFound:
        # Its admission did not commit after all, or it has been erased.
        return None
    return _run(claimed, limit) if isinstance(claimed, Claim) else None


def _run(claimed: Claim, limit: SoftLimit) -> None:
    tool, first = claimed.tool, claimed.calls[0]
    arguments = [real_arguments(call) for call in claimed.calls]
    current_trace_id.set(first.trace_id)
    handed_over = time.monotonic()
    stopped = _pause(claimed, claimed.not_before - handed_over)
    limit.start()
    execution = Execution(
        str(first.id), tool, arguments[0], limit.deadline, traceparent(first.trace_id, first.id)
    )
    execution.session = claimed.session
    if claimed.as_array:
        execution.items = arguments
    execution.may_retry = lambda reasons: _may_retry_now(claimed, reasons)
    attempts = [stopped or make_attempt(claimed.policy, execution, limit)]
    while (pause_s := _plan_retry(claimed, attempts, limit.deadline)) is not None:
        if not (halted := _pause(claimed, pause_s)) and not _is_still_allowed(claimed):
            break
        attempts.append(halted or make_attempt(claimed.policy, execution, limit))
    # The tool's time, and the waits for it, are not the gateway's own.
    own_since = claimed.released_at + timedelta(seconds=time.monotonic() - handed_over)

    hidden = [secret_values(tool, each) for each in arguments]
    secrets = Secrets([*execution.authorisation.sensitive, *hidden])
    # A lease that was lost may have got as far as sending.
    tried = [Attempt(AttemptStatus.ERRORED)] * (first.lease > 1) + attempts
    outcomes = (
        outcomes_of_items(tool, tried, secrets, len(arguments))
        if claimed.as_array
        else [outcome_of(tool, tried, secrets)]
    )
    _record(claimed, attempts[-1], [replace(e, own_since=own_since) for e in outcomes])


def _pause(claimed: Claim, seconds: float) -> Attempt | None:
    """Sleep, and return a stand-in for the next attempt if a halt has come meanwhile."""
    if seconds <= 0:
        return None
    time.sleep(seconds)
    try:
        if not Halt.covers(claimed.calls[0].task.agent, claimed.tool):
            return None
    except jobs.DATABASE_DOWN:
        connection.close()
        return Attempt(AttemptStatus.HALTED, sent=False, label="a halt could not be ruled out")
    return Attempt(AttemptStatus.HALTED, sent=False, label="while it waited")


def _is_still_allowed(claimed: Claim) -> bool:
    """Check a retry like a first attempt, and record why if it may not go out."""
    try:
        with lock_task(task=claimed.calls[0].task_id, actor=SYSTEM) as txn:
            calls = [txn.call(call.id) for call in claimed.calls]
            why = next(filter(None, (_objection(txn, claimed, call) for call in calls)), "")
            for call in calls if why else ():
                txn.record("call.retry_stopped", call, reasons=[Secrets().mask_text(why)])
    except jobs.DATABASE_DOWN:
        connection.close()
        return False
    return not why


def _may_retry_now(claimed: Claim, reasons: list[str]) -> bool:
    """Check and record a retry that an executor makes within its one attempt."""
    call = claimed.calls[0]
    try:
        if Halt.covers(call.task.agent, claimed.tool) or not _is_still_allowed(claimed):
            return False
        with lock_task(task=call.task_id, actor=SYSTEM) as txn:
            txn.record("call.retried", call, reasons=reasons)
    except jobs.DATABASE_DOWN:
        connection.close()
        return False
    return True


def _objection(txn: TaskTransaction, claimed: Claim, call: Call) -> str:
    held, now = claimed.tool, txn.policy.tools.get(claimed.tool.name)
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
    if pause_s is None or (spare_s := deadline - time.monotonic() - pause_s) <= 0:
        return None
    try:
        with lock_task(task=claimed.calls[0].task_id, actor=SYSTEM) as txn:
            at = txn.now + timedelta(seconds=pause_s)
            wait_s = capacity.take_retry_slot(claimed.tool.upstream, at, spare_s)
            if wait_s is None or txn.task.closed_at:
                return None
            for call in claimed.calls:
                why, wait_ms = attempts[-1].label, round((pause_s + wait_s) * 1000)
                txn.record(
                    "call.retried", call, attempt=len(attempts), reasons=[why], wait_ms=wait_ms
                )
    except jobs.DATABASE_DOWN:
        connection.close()
        return None
    return pause_s + wait_s


def _record(claimed: Claim, last: Attempt, outcomes: list[Outcome]) -> None:
    """Record the outcomes.

    Only this process knows them, so it retries until the hard time limit.
    """
    while True:
        try:
            return _record_once(claimed, last, outcomes)
        except jobs.DATABASE_DOWN as error:
            logger.warning("Could not record %s yet: %s", claimed.calls[0], error)
            connection.close()
            time.sleep(_RECORDING_RETRY_S)


def _record_once(claimed: Claim, last: Attempt, outcomes: list[Outcome]) -> None:
    first = claimed.calls[0]
    with lock_task(task=first.task_id, call=first.id, actor=SYSTEM) as txn:
        parked = capacity.queue_parked_query(claimed.tool.upstream.name)
        if last.upstream_is_down is not None:
            capacity.report_health(claimed.tool.upstream, txn.now, down=last.upstream_is_down)
        session = claimed.session if last.session_id else None
        if session and note_use(txn.task, session, last.session_id, txn.now):
            outcomes = [replace(o, flags=(*o.flags, SESSION_REPLACED)) for o in outcomes]
        for mine, outcome in zip(claimed.calls, outcomes, strict=True):
            call = txn.call(mine.id)
            # A worker that was given up for lost may still be able to say what happened.
            clears_up = call.state == State.UNKNOWN and outcome.state != State.UNKNOWN
            if call.lease == mine.lease and (call.state == State.RUNNING or clears_up):
                cache_key = "" if outcome.failure else claimed.cache_key
                transitions.finish(txn, call, outcome, cache_key=cache_key)
            else:
                txn.record("call.reported_late", call, **outcome.summary())
    dispatch.send_jobs(parked.rows)
