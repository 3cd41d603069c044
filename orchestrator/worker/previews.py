"""Read a held call's target for its reviewer, and check it again before the call is sent.

A preview is a read that the policy asks for. It is for reviewers: the model never sees it, and it
uses none of the task's budget.
"""

import logging
import time
from datetime import datetime, timedelta
from typing import Any
from uuid import UUID

from django.utils import timezone

from audit.log import SYSTEM
from orchestrator.executors import Execution
from orchestrator.gate import History, ProposedCall, decide
from orchestrator.lifecycle import TaskTransaction, dispatch, gate_history, lock_task, transitions
from orchestrator.lifecycle.arguments import real_arguments, secret_values
from orchestrator.masking.secrets import Secrets
from orchestrator.models import UNSENT, Call, State, queries
from orchestrator.results.outcomes import outcome_of
from orchestrator.worker import capacity, session_holders, watched_fields
from orchestrator.worker.attempts import make_attempt
from orchestrator.worker.identity import queue_of, this_worker
from orchestrator.worker.mcp_sessions import opening_for, session_key
from orchestrator.worker.time_limits import soft_limit
from orchestrator.worker.watched_fields import Preview
from plumbing import deadlines, jobs
from plumbing.db import pool
from plumbing.ids import new_id
from plumbing.tracing import traceparent
from registry.policy.compiled import Policy, Tool
from registry.policy.spec import PreviewSpec
from registry.upstreams.drift import has_drifted
from registry.versions import policy_in_force

logger = logging.getLogger(__name__)

# A check counts for this long, in case the call then has to wait for room.
CHECK_IS_FRESH = timedelta(seconds=30)
_OPENING_S, _STORING_S = 90, 30


def needs_check(txn: TaskTransaction, call: Call, tool: Tool) -> bool:
    """Say whether an approved call has watched fields that have not just been looked at."""
    # Nobody saw a granted call's target, so there is nothing to compare it with.
    if call.grant_id or not (tool.spec.preview and tool.spec.preview.watch and call.fingerprint):
        return False
    checked = (call.preview or {}).get("checked_at")
    return not checked or txn.now - datetime.fromisoformat(checked) >= CHECK_IS_FRESH


def awaits_check(txn: TaskTransaction, call: Call, tool: Tool) -> bool:
    """Say whether an approved call must wait for a new read of its target, and ask for that."""
    if not ((spec := tool.spec.preview) and needs_check(txn, call, tool)):
        return False
    takes = timedelta(seconds=txn.policy.tools[spec.tool].timeout_s) + transitions.LEASE_MARGIN
    if call.check_asked_at is None or txn.now - call.check_asked_at > takes:
        txn.update(call, check_asked_at=txn.now)
        txn.ask_for_preview(call)
    return True


class _NotTaken(Exception):
    """The preview may not be taken now. The message is for the reviewer."""


@jobs.job(dispatch.PREVIEW_JOB_NAME)
def take_preview(call_id: str) -> None:
    seen, policy = queries.read_call(UUID(call_id)), policy_in_force()
    tool = policy.tools.get(seen.tool)
    if not (seen.state in UNSENT and seen.fingerprint and tool and (spec := tool.spec.preview)):
        return
    reader = policy.tools[spec.tool]
    if queue := _queue_for(reader, seen):
        dispatch.send_preview(seen.id, queue=queue, timeout_s=2 * reader.timeout_s)
        return
    preview: Preview = {"at": timezone.now().isoformat()}
    try:
        preview |= _read_target(policy, tool, spec, seen)
    except _NotTaken as why:
        preview["error"] = str(why)
    if deadlines.is_stopping():
        dispatch.send_preview(seen.id)
    else:
        pool.persist(lambda: _store(seen, spec, preview), for_s=_STORING_S, what="store a preview")


def _queue_for(reader: Tool, call: Call) -> str:
    """Return the queue that the read must go to, or a blank if it can be made here."""
    if (reader.upstream.kind == "python") != this_worker.runs_python:
        return this_worker.queue if this_worker.runs_python else this_worker.python_queue
    session = session_key(reader, call.task)
    holder = session_holders.holder_of(session) if session else ""
    return "" if holder in ("", this_worker.name) else queue_of(holder)


def _store(seen: Call, spec: PreviewSpec, preview: Preview) -> None:
    with lock_task(call=seen.id, actor=SYSTEM) as txn:
        call = txn.call(seen.id)
        facts = {key: preview.get(key) for key in ("watched", "missing", "error")}
        txn.record("call.previewed", call, source=spec.tool, **facts)
        if call.state in UNSENT and call.revision == seen.revision and not call.grant_id:
            _compare(txn, call, spec, preview, is_check=seen.state == State.QUEUED)


def _compare(
    txn: TaskTransaction, call: Call, spec: PreviewSpec, preview: Preview, *, is_check: bool
) -> None:
    if "error" in preview and "data" in (call.preview or {}) and not is_check:
        # What reviewers saw still stands, and will be checked before the call is sent.
        txn.update(call, preview=call.preview | {"error": preview["error"]})
    elif spec.watch and (why := _why_hold_again(call, preview)):
        if decision := transitions.recheck(txn, call):
            why = f"{why} {watched_fields.not_found(preview)}".strip()
            transitions.hold_again(txn, call, decision, why, preview=preview | {"told": True})
    else:
        kept: Preview = {"told": (call.preview or {}).get("told", False)}
        kept |= {"checked_at": txn.now.isoformat()} if is_check else {}
        txn.update(call, preview=preview | kept, check_asked_at=None)
        if call.state == State.QUEUED and call.dispatched_at:
            txn.dispatch(call)


def _why_hold_again(call: Call, now: Preview) -> str:
    before = call.preview or {}
    if "data" not in before:
        # Only a reviewer who was told that the target cannot be read may approve without it.
        unseen = call.state == State.QUEUED and ("data" in now or not before)
        return "It was approved before its target could be shown." if unseen else ""
    if "data" not in now:
        return "It was approved, but its target could not be checked before it was sent."
    if difference := watched_fields.difference(before, now):
        return difference
    if call.state == State.QUEUED and now["missing"] and not before.get("told"):
        return "It was approved, but its target could not be watched."
    return ""


def _read_target(policy: Policy, tool: Tool, spec: PreviewSpec, call: Call) -> Preview:
    given, reader = tool.fixed.merge(real_arguments(call)), policy.tools[spec.tool]
    arguments = {name: given[source] for name, source in spec.arguments.items() if source in given}
    if opening := opening_for(policy, reader, call.task):
        with lock_task(task=call.task_id, actor=SYSTEM) as txn:
            _check(txn, policy, reader, arguments)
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
    tried = make_attempt(policy, execution, limit)
    if tried.token_refused and execution.authorisation.token:
        # A token can be revoked before its time, so one new token gets its chance.
        tried = make_attempt(policy, execution, limit)
    hidden = [secret_values(tool, given), secret_values(reader, arguments)]
    outcome = outcome_of(
        reader, [tried], Secrets([*execution.authorisation.sensitive, *hidden]), for_model=False
    )
    if outcome.failure:
        return {"error": f"{outcome.failure.message} {outcome.upstream_message}".strip()}
    if outcome.content.capped and spec.watch:
        return {"error": "It is too large to watch."}
    return watched_fields.read_fields(spec.watch, raw=tried.body, clean=outcome.content.result)


def _check_and_record(policy: Policy, reader: Tool, arguments: dict[str, Any], call: Call) -> float:
    """Put the read through the gate and into the log, and return the wait for its slot."""
    with lock_task(task=call.task_id, actor=SYSTEM) as txn:
        _check(txn, policy, reader, arguments)
        wait_s = capacity.take_retry_slot(reader.upstream, txn.now, reader.timeout_s / 2)
        if wait_s is None:
            raise _NotTaken("Its upstream is at its limit of calls a second.")
        txn.record("call.preview_started", call, source=reader.name)
    return wait_s


def _check(txn: TaskTransaction, policy: Policy, reader: Tool, arguments: dict[str, Any]) -> None:
    if txn.policy.version != policy.version:
        raise _NotTaken("The policy changed while it was being read.")
    past = History(drifted=has_drifted(reader), halted=gate_history.is_halted(txn, reader))
    proposed, task = ProposedCall(reader.name, arguments), txn.task.state()
    decision = decide(policy, task, proposed, past, now=txn.now, is_preview=True)
    if decision.refusal:
        raise _NotTaken(f"The gate refuses this use of {reader.name}: {decision.refusal.code}.")
    if decision.holds:
        reasons = " ".join(decision.reasons)
        raise _NotTaken(f"This use of {reader.name} would itself need approval. {reasons}")
