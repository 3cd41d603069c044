"""Change an admitted call's state. The API, the console and jobs all use these functions."""

from dataclasses import replace
from datetime import timedelta
from typing import Any
from uuid import UUID

from audit.log import person_actor
from orchestrator.codes import Code, Effect, Failure
from orchestrator.gate import Decision, budget, decide
from orchestrator.lifecycle import approval_binding, cache, decision_columns, gate_history, targets
from orchestrator.lifecycle.arguments import as_proposed_call
from orchestrator.lifecycle.dispatch import HARD_LIMIT_MARGIN_S
from orchestrator.lifecycle.task_transaction import TaskTransaction, calls_held
from orchestrator.masking.secrets import Secrets
from orchestrator.models import DROPPED, UNSENT, Call, Kind, State
from orchestrator.results.outcomes import OUTCOME_UNKNOWN, Outcome
from plumbing.errors import Conflict

# A lease outlasts the job's hard limit, so a worker that still lives has given up by then.
LEASE_MARGIN = timedelta(seconds=HARD_LIMIT_MARGIN_S + 2)
_CHANGED = "It was approved, but the tool, its credential or the policy changed before it was sent."
_TARGET_CHANGED = (
    "It was approved, but its target, its tool or the policy changed before it was sent."
)
WORKER_LOST = "The worker that was running this call was lost."


def approve(txn: TaskTransaction, call: Call) -> None:
    """Queue a held call that has reached its quorum."""
    if call.state != State.HELD:
        raise Conflict(f"The call is {call.state}, not held.")
    held = [part for part in _unsent_parts(txn, call) if part.state == State.HELD]
    for part in held:
        txn.move(part, State.QUEUED, deadline=txn.now + decision_columns.QUEUE_PATIENCE)
    txn.update(call, approved_at=txn.now)
    txn.record("call.approved", call, revision=call.revision, calls=len(held), **_wait(txn, call))


def approve_by_grant(txn: TaskTransaction, call: Call, grant_id: UUID, reviewer: str) -> None:
    """Queue a held call on the word of the reviewer who gave the grant."""
    deadline = txn.now + decision_columns.QUEUE_PATIENCE
    txn.move(call, State.QUEUED, deadline=deadline, approved_at=txn.now, grant_id=grant_id)
    txn.record(
        "call.approved",
        call,
        actor=person_actor(reviewer),
        revision=call.revision,
        calls=1,
        grant=str(grant_id),
        reviewer=reviewer,
        **_wait(txn, call),
    )


def drop(txn: TaskTransaction, item: Call, comment: str) -> None:
    """Reject one item of a batch. The reviewer wants the others to run, so it aborts none."""
    said = f" Their comment: {comment}" if comment else ""
    message = f"A reviewer dropped this item, so it was not run. Do not try it again.{said}"
    txn.update(item, fail_fast=False, flags=[DROPPED])
    _end_unsent(txn, item, State.REJECTED, Failure(Code.REJECTED, message), dropped=True)


def reject(txn: TaskTransaction, call: Call, comment: str) -> None:
    said = f" Their reason: {comment}" if comment else ""
    message = f"A reviewer rejected this call, so it was not run. Do not try it again.{said}"
    txn.task.refusals += 1
    _end_unsent(txn, call, State.REJECTED, Failure(Code.REJECTED, message))


def cancel(txn: TaskTransaction, call: Call, why: str) -> None:
    if not _unsent_parts(txn, call):
        raise Conflict(f"The call is {call.state}, so it can no longer be cancelled.")
    failure = Failure(Code.CANCELLED, f"This call was not run. {why}")
    _end_unsent(txn, call, State.CANCELLED, failure)


def withdraw(txn: TaskTransaction, call: Call) -> None:
    """Cancel a call at its agent's request.

    If the agent sends the same again, that is a new call.
    """
    parts = _unsent_parts(txn, call)
    cancel(txn, call, "The agent withdrew it.")
    for withdrawn in {call, *parts}:
        txn.update(withdrawn, unreported=False)


def expire(txn: TaskTransaction, call: Call) -> None:
    why = "Nobody approved it in time" if call.state == State.HELD else "No worker took it in time"
    failure = Failure(Code.EXPIRED, f"{why}, so this call was not run. Tell the user.")
    # The items that needed no approval were waiting for the same decision.
    whole = txn.call(call.batch_id) if call.batch_id and call.state == State.HELD else call
    _end_unsent(txn, whole, State.EXPIRED, failure)


def abort(txn: TaskTransaction, call: Call, cause: Call) -> None:
    """Cancel a fail-fast call, because another fail-fast call of its turn has gone wrong."""
    which = f"{'item' if cause.batch_id else 'call'} {cause.index} ({cause.tool})"
    failure = Failure(Code.ABORTED, f"This call was not run, because {which} ended {cause.code}.")
    if call.created_at == txn.now or call.undecided:
        # The call was never let through, so a corrected turn must not be taken for its resend.
        txn.update(call, admitted=False)
    _end_unsent(txn, call, State.CANCELLED, failure)


def decide_again(txn: TaskTransaction, call: Call, *, with_target: bool = True) -> Decision:
    """Ask the gate about an admitted call as things stand now. This changes nothing."""
    state = replace(call.task_state(), used=budget.minus(txn.task.used, call.charge))
    tool, proposed = txn.policy.find_tool(call.tool), as_proposed_call(call)
    past = gate_history.for_call(txn, tool, call)
    if with_target and tool and tool.needs_target:
        target = targets.target_in(targets.look_up_of(call), tool, proposed.arguments)
        past = replace(past, target=target)
    return decide(txn.policy, state, proposed, past, now=txn.now)


def recheck(txn: TaskTransaction, call: Call, *, with_target: bool = True) -> Decision | None:
    """Put an unsent call through the gate again.

    If that refuses it, end the call and return None.
    """
    decision = decide_again(txn, call, with_target=with_target)
    if decision.refusal:
        refuse(txn, call, decision)
        return None
    _reserve(txn, call, decision)
    return decision


def refuse(txn: TaskTransaction, call: Call, decision: Decision) -> None:
    assert decision.refusal
    masked = replace(decision.refusal, message=Secrets().mask_text(decision.refusal.message))
    txn.task.refusals += masked.is_agents_doing and call.batch_id is None
    detail = _first_verdict(txn, call, decision) | {"decision": "refuse", "causes": decision.causes}
    if decision.notes:
        detail["note"] = Secrets().mask_text(" ".join(decision.notes))
    if call.needs_target and not (call.lease or call.fingerprint):
        # Like a call that is refused at admission, it must not count as overtaking earlier writes.
        txn.update(call, admitted=False, unreported=False)
    _end_unsent(txn, call, State.REFUSED, masked, **detail)
    txn.record_exhaustion(call, decision.causes)


def give_verdict(txn: TaskTransaction, call: Call) -> None:
    """Decide a call that has been undecided since admission, now that its target has been read."""
    if not (decision := recheck(txn, call)):
        return
    if decision.holds:
        _hold_for_target(txn, call, decision)
    else:
        detail = _first_verdict(txn, call, decision)
        txn.update(call, preview=None)
        txn.record("call.queued", call, decision="allow", reasons=[], causes=[], **detail)


def hold_if_unapproved(txn: TaskTransaction, call: Call, decision: Decision) -> bool:
    """Hold a queued call, unless it needs no approval or has it for exactly this."""
    if approval_binding.covers(call, decision):
        approval_binding.check_votes(txn, call)
        return call.state != State.QUEUED
    if call.needs_target and not (call.fingerprint or call.batch_id):
        # A grant may approve it at once, but it must then be dispatched anew.
        _hold_for_target(txn, call, decision)
    else:
        hold_again(txn, call, decision, _TARGET_CHANGED if call.needs_target else _CHANGED)
    return True


def _hold_for_target(txn: TaskTransaction, call: Call, decision: Decision) -> None:
    """Hold a call for the first time, as admission would have if it had known the target."""
    hold_again(txn, call, decision, "")
    calls_held.send(Call, txn=txn, calls=[call])
    # An MCP request waits less long for a person than for a tool.
    txn.wake_waiters(call)


def void_approval(txn: TaskTransaction, call: Call, why: str) -> None:
    """Hold again whatever has been approved and not sent, of a call or of a batch's items."""
    for part in _unsent_parts(txn, call):
        if part.state == State.QUEUED and part.fingerprint and (decided := recheck(txn, part)):
            hold_again(txn, part, decided, why)


def hold_again(
    txn: TaskTransaction,
    call: Call,
    decision: Decision,
    why: str,
    *,
    keep_routes: bool = True,
    **columns: Any,
) -> None:
    """Hold an admitted call. If it was held before, this is a new revision, without any votes."""
    hold = decision_columns.hold_columns(call, decision, txn.now)
    if call.fingerprint:
        hold |= {"revision": call.revision + 1, "hold_reasons": [why, *decision.reasons]}
    if call.routes and keep_routes and not decision.holds:
        hold |= decision_columns.route_columns(call.routes)
    if call.preview:
        hold["preview"] = call.preview | {"checked_at": None}
    _reserve(txn, call, decision)
    txn.move(call, State.HELD, **_recharge(txn, call, decision), **hold | columns)
    txn.record(
        "call.held",
        call,
        decision="hold",
        reasons=call.hold_reasons,
        causes=[hold.source for hold in decision.holds],
        revision=call.revision,
        **_first_verdict(txn, call, decision),
    )


def start(txn: TaskTransaction, call: Call, decision: Decision, worker: str) -> None:
    """Claim the call for this job. Nothing is sent before this has been committed."""
    assert not decision.awaits_target
    columns = _recharge(txn, call, decision)
    lease_ends = txn.now + timedelta(seconds=columns["timeout_s"]) + LEASE_MARGIN
    txn.move(
        call,
        State.RUNNING,
        **columns,
        started_at=txn.now,
        dispatched_at=txn.now,
        deadline=lease_ends,
        lease=call.lease + 1,
        worker=worker,
    )
    txn.record("call.started", call, lease=call.lease)


def requeue(txn: TaskTransaction, call: Call, why: str, *, unsent: bool = False) -> None:
    """Queue a claimed call again. Unless it is known to be `unsent`, it must be safe to repeat."""
    deadline = txn.now + decision_columns.QUEUE_PATIENCE
    txn.move(call, State.QUEUED, deadline=deadline, lease=call.lease - unsent)
    txn.record("call.requeued", call, reasons=[why])


def leave_unknown(txn: TaskTransaction, call: Call) -> None:
    """End a call as unknown, because its job was lost and it is not safe to repeat."""
    failure = Failure(Code.OUTCOME_UNKNOWN, f"{WORKER_LOST} {OUTCOME_UNKNOWN}")
    outcome = Outcome(Effect.UNKNOWN, failure=failure)
    # It may have been sent as a read, by a tool that is now known to write.
    tool = None if call.is_write else txn.policy.tools.get(call.tool)
    columns: dict[str, Any] = {"operation": tool.spec.operation} if tool else {}
    if call.state == State.RUNNING:
        # Its worker may only be stalled, and could send it until its lease ends.
        columns["deadline"] = call.deadline
    finish(txn, call, outcome, **columns)


def finish(txn: TaskTransaction, call: Call, outcome: Outcome, **columns: Any) -> None:
    """Record the outcome of a call that ran, with what it does to the task's budget and trust."""
    assert call.started_at
    if call.state == State.UNKNOWN and outcome.effect == Effect.DONE:
        # The agent was told only that nobody knew.
        columns["unreported"] = True
    columns |= _close_accounts(txn, call, sent=outcome.sent)
    if call.is_write:
        cache.invalidate_after_write(txn, call, outcome.effect)
    elif outcome.mark:
        columns["result_mark"] = outcome.mark
    columns["untrusted"] = bool(outcome.untrusted_because)
    columns["grounds"] = not (call.distrust or outcome.untrusted_because or outcome.failure)
    txn.move(call, outcome.state, **outcome.columns(), **columns)
    if outcome.untrusted_because and txn.task.trusted:
        txn.task.untrusted_because = outcome.untrusted_because
        txn.record("task.untrusted", call, reasons=[outcome.untrusted_because])
    if outcome.private and not txn.task.private_from:
        txn.task.private_from = call.tool
        txn.record("task.read_private", call)
    timings = {
        "wait_ms": _ms(call.started_at - call.created_at),
        "run_ms": _ms(txn.now - call.started_at),
    }
    if outcome.own_since:
        timings["overhead_ms"] = _ms(txn.now - outcome.own_since)
    txn.record(
        f"call.{call.state}",
        call,
        **outcome.summary(),
        cost=str(call.charge.get("cost", 0)),
        timings=timings,
        budget=txn.task.budget_report(),
    )


def settle_unknown(txn: TaskTransaction, call: Call, *, done: bool, note: str) -> None:
    """Record what a person found out about a write of unknown outcome."""
    if call.state != State.UNKNOWN or call.kind != Kind.PLAIN:
        raise Conflict(f"This call has nothing to settle: it is {call.state}.")
    if call.deadline and call.deadline > txn.now:
        raise Conflict(
            "Its worker went silent, and may yet send this call. Look in the upstream system after "
            f"{call.deadline + timedelta(seconds=1):%Y-%m-%d %H:%M:%S} UTC, and settle it then."
        )
    if done:
        cache.invalidate_after_write(txn, call, Effect.DONE)
        message = f"A person checked, and this call did take effect. Their note: {note}"
        columns: dict[str, Any] = {"code": "", "effect": Effect.DONE}
        # The agent was told only that nobody knew.
        columns["unreported"] = True
    else:
        message = f"A person checked, and this call did not take effect. Their note: {note}"
        columns = {"code": Code.UNAVAILABLE, "effect": Effect.NONE, "retryable": True}
        # Sending it again is now a new attempt.
        columns["unreported"] = False
    state = State.SUCCEEDED if done else State.FAILED
    txn.move(call, state, message=message, upstream_message="", **columns)
    txn.record("call.settled", call, effect=call.effect, note=note)


def _unsent_parts(txn: TaskTransaction, call: Call) -> list[Call]:
    """Return the call if it is unsent, or for a batch, its unsent items."""
    parts = txn.items(call.id) if call.kind == Kind.BATCH else [call]
    return [part for part in parts if part.state in UNSENT and part.kind == Kind.PLAIN]


def _end_unsent(
    txn: TaskTransaction, call: Call, to: State, failure: Failure, **detail: Any
) -> None:
    for part in _unsent_parts(txn, call):
        # A call whose lease was lost is queued again, though it may have been sent.
        maybe_sent, message = part.lease > 0, failure.message
        if maybe_sent and part.is_write:
            message += " However, an earlier attempt at it may have taken effect."
            cache.invalidate_after_write(txn, part, Effect.UNKNOWN)
        facts = detail | _wait(txn, part) if part.state == State.HELD else detail
        txn.move(
            part,
            to,
            code=failure.code,
            message=message,
            retryable=failure.retryable,
            effect=Effect.UNKNOWN if maybe_sent else Effect.NONE,
            **_close_accounts(txn, part, sent=maybe_sent),
        )
        kind = "call.aborted" if failure.code == Code.ABORTED else f"call.{to}"
        txn.record(kind, part, reasons=[message], budget=txn.task.budget_report(), **facts)


def _wait(txn: TaskTransaction, held: Call) -> dict[str, Any]:
    waited = txn.now - (held.held_at or held.created_at)
    return {"timings": {"held_s": round(waited.total_seconds(), 3)}}


def _first_verdict(txn: TaskTransaction, call: Call, decision: Decision) -> dict[str, Any]:
    """Note that a call is decided. If that is news, return what admission's event would say."""
    if not call.undecided:
        return {}
    txn.update(call, undecided=False)
    return decision_columns.proposal_detail(call, decision.tool)


def _reserve(txn: TaskTransaction, call: Call, decision: Decision) -> None:
    if (uses_limits := txn.limits.reserve(call, decision)) != call.uses_limits:
        txn.update(call, uses_limits=uses_limits)


def _close_accounts(txn: TaskTransaction, call: Call, *, sent: bool) -> dict[str, Any]:
    """Give back the budget and the room under limits of a call that ends, unless it was sent."""
    if sent:
        txn.limits.keep(call)
        return {}
    txn.limits.release(call)
    txn.task.used = budget.minus(txn.task.used, call.charge)
    return {"charge": {}}


def _recharge(txn: TaskTransaction, call: Call, decision: Decision) -> dict[str, Any]:
    """Replace the call's charge, which a later policy version or the cache may have changed."""
    txn.task.used = budget.plus(budget.minus(txn.task.used, call.charge), decision.charge)
    return decision_columns.tool_columns(decision, txn.policy.version)


def _ms(span: timedelta) -> float:
    return round(span.total_seconds() * 1000, 1)
