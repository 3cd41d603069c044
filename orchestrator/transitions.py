"""One function for each change of an admitted call's state, shared by API, console and jobs."""

from dataclasses import replace
from datetime import timedelta
from typing import Any

from orchestrator import decisions
from orchestrator.arguments import as_proposal
from orchestrator.changes import Change
from orchestrator.codes import Code, Effect, Failure
from orchestrator.dispatch import HARD_LIMIT_MARGIN_S
from orchestrator.endings import Ending
from orchestrator.gate import Decision, budget, decide
from orchestrator.models import UNSENT, Call, State
from orchestrator.sanitising import Secrets
from plumbing.problems import Conflict

# A lease outlasts the job's hard limit, so a worker that still lives has given up by then.
LEASE_MARGIN = timedelta(seconds=HARD_LIMIT_MARGIN_S + 2)
_CHANGED = "It was approved, but the tool or the policy changed before it was sent."


def approve(change: Change, call: Call) -> None:
    """The call has its quorum."""
    if call.state != State.HELD:
        raise Conflict(f"The call is {call.state}, not held.")
    change.move(call, State.QUEUED, deadline=change.now + decisions.QUEUE_PATIENCE)
    waited = (change.now - call.created_at).total_seconds()
    change.note("call.approved", call, revision=call.revision, timings={"held_s": round(waited, 3)})


def reject(change: Change, call: Call, comment: str) -> None:
    said = f" Their reason: {comment}" if comment else ""
    message = f"A reviewer rejected this call, so it was not run. Do not try it again.{said}"
    _end_unsent(change, call, State.REJECTED, Failure(Code.REJECTED, message))


def cancel(change: Change, call: Call, why: str) -> None:
    if call.state not in UNSENT:
        raise Conflict(f"The call is {call.state}, so it can no longer be cancelled.")
    failure = Failure(Code.CANCELLED, f"This call was not run. {why}")
    _end_unsent(change, call, State.CANCELLED, failure)


def expire(change: Change, call: Call) -> None:
    why = "Nobody approved it in time" if call.state == State.HELD else "No worker took it in time"
    failure = Failure(Code.EXPIRED, f"{why}, so this call was not run. Tell the user.")
    _end_unsent(change, call, State.EXPIRED, failure)


def regate(change: Change, call: Call) -> Decision | None:
    """Put a queued call through the gate as things stand now. None if it may not be sent."""
    others = budget.minus(change.task.used, call.charge)
    state = replace(change.task.state(), used=others)
    decision = decide(change.policy, state, as_proposal(call), now=change.now)
    if refusal := decision.refusal:
        masked = replace(refusal, message=Secrets().mask_text(refusal.message))
        _end_unsent(change, call, State.REFUSED, masked, decision="refuse", causes=decision.causes)
        return None
    was_held = bool(call.fingerprint)
    if (was_held or decision.holds) and call.fingerprint != decisions.fingerprint(call, decision):
        _hold_again(change, call, decision)
        return None
    return decision


def start(change: Change, call: Call, decision: Decision) -> None:
    """Claim the call for this job. Nothing is sent before this has been committed."""
    columns = _recharge(change, call, decision)
    lease_ends = change.now + timedelta(seconds=columns["timeout_s"]) + LEASE_MARGIN
    change.move(
        call,
        State.RUNNING,
        **columns,
        started_at=change.now,
        deadline=lease_ends,
        lease=call.lease + 1,
    )
    change.note("call.started", call, lease=call.lease)


def requeue(change: Change, call: Call) -> None:
    """The job was lost, and the call is safe to repeat."""
    change.move(call, State.QUEUED, deadline=change.now + decisions.QUEUE_PATIENCE)
    change.note("call.requeued", call, reasons=["The worker did not report back."])


def finish(change: Change, call: Call, ending: Ending) -> None:
    assert call.started_at
    # An earlier lease may have sent it.
    refund = {} if ending.sent or call.lease > 1 else _refund(change, call)
    change.move(call, ending.state, **ending.columns(), **refund)
    if ending.untrusted_because and change.task.trusted:
        change.task.untrusted_because = ending.untrusted_because
        change.note("task.untrusted", call, reasons=[ending.untrusted_because])
    timings = {
        "wait_ms": _ms(call.started_at - call.created_at),
        "run_ms": _ms(change.now - call.started_at),
    }
    change.note(
        f"call.{call.state}",
        call,
        **ending.summary(),
        timings=timings,
        budget=change.task.budget_report(),
    )


def _hold_again(change: Change, call: Call, decision: Decision) -> None:
    hold = decisions.hold_columns(call, decision, change.now)
    if call.fingerprint:
        hold |= {"revision": call.revision + 1, "hold_reasons": [_CHANGED, *decision.reasons]}
        if not decision.holds:
            hold |= {"routes": call.routes, "route_groups": call.route_groups}
    change.move(call, State.HELD, **_recharge(change, call, decision), **hold)
    change.note(
        "call.held", call, decision="hold", reasons=call.hold_reasons, revision=call.revision
    )


def _end_unsent(change: Change, call: Call, to: State, failure: Failure, **detail: Any) -> None:
    # A call whose lease was lost is queued again, though it may have been sent.
    maybe_sent = call.lease > 0
    if maybe_sent and call.is_write:
        caveat = "However, an earlier attempt at it may have taken effect."
        failure = replace(failure, message=f"{failure.message} {caveat}")
    change.move(
        call,
        to,
        code=failure.code,
        message=failure.message,
        retryable=failure.retryable,
        effect=Effect.UNKNOWN if maybe_sent else Effect.NONE,
        **({} if maybe_sent else _refund(change, call)),
    )
    report = change.task.budget_report()
    change.note(f"call.{to}", call, reasons=[failure.message], budget=report, **detail)


def _refund(change: Change, call: Call) -> dict[str, Any]:
    change.task.used = budget.minus(change.task.used, call.charge)
    return {"charge": {}}


def _recharge(change: Change, call: Call, decision: Decision) -> dict[str, Any]:
    """A later policy version may price the call differently."""
    change.task.used = budget.plus(budget.minus(change.task.used, call.charge), decision.charge)
    return decisions.tool_columns(decision, change.policy.version)


def _ms(span: timedelta) -> float:
    return round(span.total_seconds() * 1000, 1)
