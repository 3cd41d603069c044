"""Define the Celery job that runs one call: it claims it, sends it and records the outcome."""

import time
from dataclasses import replace
from datetime import datetime, timedelta
from uuid import UUID

from orchestrator.executors import Attempt, AttemptStatus, Execution
from orchestrator.lifecycle import dispatch
from orchestrator.lifecycle.arguments import real_arguments, secret_values
from orchestrator.masking.secrets import Secrets
from orchestrator.models import Halt
from orchestrator.results.outcomes import Outcome, outcome_of, outcomes_of_items
from orchestrator.worker import leases, recording, retry_checks
from orchestrator.worker.attempts import make_attempt
from orchestrator.worker.claims import Claim, Claimant, Elsewhere
from orchestrator.worker.identity import this_worker
from orchestrator.worker.mcp_sessions import Opening
from orchestrator.worker.room import room
from orchestrator.worker.time_limits import SoftLimit, soft_limit
from plumbing import deadlines, jobs
from plumbing.db import pool
from plumbing.db.outages import DATABASE_DOWN
from plumbing.errors import NotFound
from plumbing.tracing import current_trace_id, traceparent


@jobs.job(dispatch.JOB_NAME)
def run_call(task_id: str, call_id: str, time_limit_s: float) -> None:
    limit, job = soft_limit(time_limit_s), (UUID(task_id), UUID(call_id), time_limit_s)
    if this_worker.is_draining:
        # Celery may take one more job after it has been told to stop.
        return dispatch.send_jobs([job])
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
    execution.session, execution.account_id = claimed.session, claimed.account_id
    if claimed.as_array:
        execution.items = arguments
    execution.may_retry = lambda reasons: retry_checks.may_retry_now(
        claimed, reasons, limit.deadline
    )
    attempts = [stopped or make_attempt(claimed.policy, execution, limit)]
    while (pause_s := retry_checks.plan_retry(claimed, attempts, limit.deadline)) is not None:
        halted = _pause(claimed, pause_s)
        if not halted and not retry_checks.may_retry(claimed, limit.deadline):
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
