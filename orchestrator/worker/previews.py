"""Run the job that reads a call's target, for its reviewer and for the rules that need it.

An approved call's watched fields are checked again before it is sent.
"""

from datetime import datetime, timedelta
from functools import partial
from uuid import UUID

from django.utils import timezone

from audit.log import SYSTEM
from orchestrator.lifecycle import TaskTransaction, dispatch, lock_task, targets, transitions
from orchestrator.models import UNSENT, Call, State, queries
from orchestrator.worker import findings, look_ups, target_reads, watched_fields
from orchestrator.worker.findings import Finding
from orchestrator.worker.target_reads import Reading
from orchestrator.worker.watched_fields import Preview
from plumbing import deadlines, jobs
from plumbing.db import pool
from registry.policy.compiled import Policy, Tool
from registry.policy.spec import PreviewSpec
from registry.versions import policy_in_force

_STORING_S = 30


def needs_check(txn: TaskTransaction, call: Call, tool: Tool) -> bool:
    """Say whether an approved call has watched fields that have not just been looked at."""
    # Nobody saw a granted call's target, so there is nothing to compare it with.
    if call.grant_id or not (tool.spec.preview and tool.spec.preview.watch and call.fingerprint):
        return False
    checked = (call.preview or {}).get("checked_at")
    return not checked or txn.now - datetime.fromisoformat(checked) >= look_ups.FRESH_FOR


def awaits_check(txn: TaskTransaction, call: Call, tool: Tool) -> bool:
    """Say whether an approved call must wait for a new read of its target, and ask for that."""
    if not ((spec := tool.spec.preview) and needs_check(txn, call, tool)):
        return False
    takes = timedelta(seconds=txn.policy.tools[spec.tool].timeout_s) + transitions.LEASE_MARGIN
    if call.check_asked_at is None or txn.now - call.check_asked_at > takes:
        txn.update(call, check_asked_at=txn.now)
        txn.ask_for_preview(call)
    return True


@jobs.job(dispatch.PREVIEW_JOB_NAME)
def take_preview(call_id: str) -> None:
    seen, policy = queries.read_call(UUID(call_id)), policy_in_force()
    tool = policy.tools.get(seen.tool)
    if not (seen.state in UNSENT and tool and (spec := tool.spec.preview)):
        return
    if not (seen.fingerprint or tool.looks_up_target):
        return
    reader = policy.tools[spec.tool]
    if queue := target_reads.queue_for(reader, seen):
        dispatch.send_preview(seen.id, queue=queue, timeout_s=2 * reader.timeout_s)
        return
    preview: Preview = {"at": timezone.now().isoformat()}
    asked_for = look_up.due_at if (look_up := targets.look_up_of(seen)) else None
    reading = target_reads.read(policy, tool, reader, seen)
    if deadlines.is_stopping():
        dispatch.send_preview(seen.id)
        return
    preview |= _preview_of(reading, spec)
    found = Finding.of(tool, reader, reading) if tool.looks_up_target else None
    store = partial(_store, policy, seen, spec, preview, found, asked_for)
    pool.persist(store, for_s=_STORING_S, what="store a preview")


def _preview_of(reading: Reading, spec: PreviewSpec) -> Preview:
    if reading.failure:
        return {"error": reading.failure.message}
    if reading.content.capped and spec.watch:
        return {"error": "It is too large to watch."}
    assert reading.attempt
    raw, clean = reading.attempt.body, reading.content.result
    return watched_fields.read_fields(spec.watch, raw=raw, clean=clean)


def _store(
    policy: Policy,
    seen: Call,
    spec: PreviewSpec,
    preview: Preview,
    found: Finding | None,
    asked_for: datetime | None,
) -> None:
    with lock_task(call=seen.id, actor=SYSTEM) as txn:
        call, is_check = txn.call(seen.id), seen.state == State.QUEUED
        facts = {key: preview.get(key) for key in ("watched", "missing", "error")}
        txn.record(
            "call.previewed", call, source=spec.tool, **facts | (found.facts if found else {})
        )
        if call.state not in UNSENT or call.revision != seen.revision:
            return
        decides = found and findings.store(txn, call, policy, found, asked_for)
        if call.state not in UNSENT:
            return
        if call.undecided and decides:
            # If the verdict is a hold, the reviewer sees the very target that the rules judged.
            txn.update(call, preview=preview)
        elif call.fingerprint and not call.grant_id:
            _compare(txn, call, spec, preview, is_check=is_check)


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
