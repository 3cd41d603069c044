"""Call the read tool that a preview names, through the gate and on the record.

It is a read that the policy asks for: the model never sees it, and it uses none of the budget.
"""

import logging
import time
from dataclasses import dataclass, field
from typing import Any

from audit.log import SYSTEM
from orchestrator.codes import Code, Failure
from orchestrator.executors import Attempt, Execution
from orchestrator.gate import History, ProposedCall, decide
from orchestrator.lifecycle import TaskTransaction, gate_history, lock_task, targets
from orchestrator.lifecycle.arguments import real_arguments, secret_values
from orchestrator.lifecycle.task_accounts import account_id
from orchestrator.masking.secrets import Secrets
from orchestrator.models import Call
from orchestrator.results.contents import Content
from orchestrator.results.outcomes import outcome_of
from orchestrator.worker import capacity, session_holders
from orchestrator.worker.attempts import make_attempt
from orchestrator.worker.identity import queue_of, this_worker
from orchestrator.worker.mcp_sessions import opening_for, session_key
from orchestrator.worker.time_limits import soft_limit
from plumbing import deadlines, jsontext
from plumbing.db import pool
from plumbing.ids import new_id
from plumbing.text import listing
from plumbing.tracing import traceparent
from registry.policy.compiled import Policy, Tool
from registry.upstreams.drift import has_drifted

logger = logging.getLogger(__name__)

_OPENING_S = 90


@dataclass(frozen=True)
class Reading:
    """A reading holds a target as it came and as it was cleaned, or says why there is none."""

    attempt: Attempt | None = None
    content: Content = field(default_factory=Content)
    # Its message is for staff, since it may quote the upstream.
    failure: Failure | None = None


class _NotRead(Exception):
    def __init__(self, code: Code, message: str, *, retryable: bool = False) -> None:
        self.failure = Failure(code, message, retryable)


def queue_for(reader: Tool, call: Call) -> str:
    """Return the queue that the read must go to, or a blank if it can be made here."""
    if (reader.upstream.kind == "python") != this_worker.runs_python:
        return this_worker.queue if this_worker.runs_python else this_worker.python_queue
    session = session_key(reader, call.task)
    holder = session_holders.holder_of(session) if session else ""
    return "" if holder in ("", this_worker.name) else queue_of(holder)


def read(policy: Policy, tool: Tool, reader: Tool, call: Call) -> Reading:
    try:
        return _read(policy, tool, reader, call)
    except _NotRead as why:
        return Reading(failure=why.failure)


def _read(policy: Policy, tool: Tool, reader: Tool, call: Call) -> Reading:
    given = tool.fixed.merge(real_arguments(call))
    arguments = targets.read_arguments(tool, given)
    if opening := opening_for(policy, reader, call.task):
        with lock_task(task=call.task_id, actor=SYSTEM) as txn:
            _check(txn, policy, reader, arguments, call)
        give_up_at = time.monotonic() + _OPENING_S
        while time.monotonic() < give_up_at and not (deadlines.is_stopping() or opening.wait()):
            logger.debug("Waiting for a session with %s.", reader.upstream.name)
    limit = soft_limit(reader.timeout_s)
    wait_s = _check_and_record(policy, reader, arguments, call)
    pool.release()
    deadlines.sleep(wait_s)
    execution = Execution(
        str(new_id()), reader, arguments, limit.deadline, traceparent(call.trace_id, call.id)
    )
    execution.session = session_key(reader, call.task)
    execution.account_id = account_id(call.task, reader.login)
    tried = make_attempt(policy, execution, limit)
    if tried.has_new_token:
        # A token can be revoked before its time, so one new token gets its chance.
        tried = make_attempt(policy, execution, limit)
    hidden = [secret_values(tool, given), secret_values(reader, arguments)]
    outcome = outcome_of(
        reader, [tried], Secrets([*execution.authorisation.sensitive, *hidden]), for_model=False
    )
    if failure := outcome.failure:
        said = f"{failure.message} {outcome.upstream_message}".strip()
        return Reading(tried, failure=Failure(failure.code, said, failure.retryable))
    return Reading(tried, outcome.content)


def _check_and_record(policy: Policy, reader: Tool, arguments: dict[str, Any], call: Call) -> float:
    """Put the read through the gate and into the log, and return the wait for its slot."""
    with lock_task(task=call.task_id, actor=SYSTEM) as txn:
        _check(txn, policy, reader, arguments, call)
        wait_s: float | None
        if (asked := targets.look_up_of(call)) and asked.due_at:
            # The claim that asked for it has taken its slot.
            wait_s = max(0, (asked.due_at - txn.now).total_seconds())
        else:
            wait_s = capacity.take_retry_slot(reader.upstream, txn.now, reader.timeout_s / 2)
        if wait_s is None:
            busy = "Its upstream is at its limit of calls a second."
            raise _NotRead(Code.RATE_LIMITED, busy, retryable=True)
        txn.record("call.preview_started", call, source=reader.name)
    return wait_s


def _check(
    txn: TaskTransaction, policy: Policy, reader: Tool, arguments: dict[str, Any], call: Call
) -> None:
    if txn.policy.version != policy.version:
        raise _NotRead(Code.POLICY_DENIED, "The policy changed while it was being read.")
    past = History(
        drifted=has_drifted(reader),
        halted=gate_history.is_halted(txn, reader),
        origins=gate_history.origins(txn),
    )
    proposed, task = ProposedCall(reader.name, arguments), txn.call(call.id).task_state()
    decision = decide(policy, task, proposed, past, now=txn.now, is_preview=True)
    if refusal := decision.refusal:
        said = f"The gate refuses this use of {reader.name}: {refusal.code}."
        if decision.refused_by == "Rules":
            said += f" See the rule {listing(decision.causes, 5, show=jsontext.brief)}."
        raise _NotRead(refusal.code, said, retryable=refusal.retryable)
    if decision.holds:
        said = f"This use of {reader.name} would itself need approval."
        raise _NotRead(Code.POLICY_DENIED, " ".join([said, *decision.reasons]))
