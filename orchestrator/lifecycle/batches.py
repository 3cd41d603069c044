"""Keep a batch's own row in step with its items, so that one approval and one answer cover them."""

from orchestrator.codes import Code, Effect
from orchestrator.lifecycle.decision_columns import route_columns
from orchestrator.lifecycle.task_transaction import TaskTransaction
from orchestrator.models import NOT_FINAL, OPEN, UNSENT, Call, State, queries
from plumbing import jsontext
from plumbing.gist import gist, total_amounts
from plumbing.text import counted
from registry.policy.compiled import ANY_REVIEWER
from registry.policy.values import RISKS


def mirror_items(txn: TaskTransaction, batch: Call) -> None:
    if batch.state not in NOT_FINAL:
        return
    states = queries.item_states(batch)
    if State.HELD in states:
        _hold(txn, batch, txn.items(batch.id))
    elif states.isdisjoint(OPEN):
        _end(txn, batch, txn.items(batch.id))
    elif batch.state == State.HELD:
        txn.move(batch, State.QUEUED, deadline=None)


def _hold(txn: TaskTransaction, batch: Call, items: list[Call]) -> None:
    held = [item for item in items if item.state == State.HELD]
    dropped = [item.index for item in items if item.state == State.REJECTED]
    covered = jsontext.digest([(str(i.id), i.revision, i.fingerprint) for i in held] + dropped)
    if batch.state == State.HELD and batch.fingerprint == covered:
        return
    routes = {route["name"]: route for item in held for route in item.routes}
    if len(routes) > 1:
        # Whoever satisfies a named route is also "any reviewer".
        routes.pop(ANY_REVIEWER.name, None)
    routes |= {r["name"]: r for r in batch.routes if r["escalated"] and r["name"] in routes}
    deadline = min(item.deadline for item in held if item.deadline)
    txn.move(
        batch,
        State.HELD,
        revision=batch.revision + bool(batch.fingerprint),
        fingerprint=covered,
        policy_version=max(item.policy_version for item in held),
        risk=max((item.risk for item in held), key=RISKS.index),
        hold_reasons=list(dict.fromkeys(reason for item in held for reason in item.hold_reasons)),
        duplicate_of_id=next(filter(None, (item.duplicate_of_id for item in held)), None),
        summary=summary_of(batch, items),
        **route_columns(list(routes.values())),
        held_at=batch.held_at or txn.now,
        approved_at=None,
        attention_at=txn.now,
        hold_deadline=deadline,
        deadline=deadline,
    )


def summary_of(batch: Call, items: list[Call]) -> str:
    """Say how many items would still be sent, and what their amounts add up to."""
    unsent = [item for item in items if item.state in UNSENT]
    totals = total_amounts(batch.arguments["items"][item.index] for item in unsent)
    said = f"A batch of {counted(len(unsent), 'call')} to {unsent[0].tool}"
    return f"{said} (in all, {gist(totals)})" if totals else said


def _end(txn: TaskTransaction, batch: Call, items: list[Call]) -> None:
    effects = {item.effect for item in items}
    effect = next((e for e in (Effect.UNKNOWN, Effect.DONE) if e in effects), Effect.NONE)
    failed = [item for item in items if item.code]
    # An aborted item is a consequence. The batch reports the cause, and an unknown outcome first.
    failed.sort(key=lambda item: (item.state != State.UNKNOWN, item.code == Code.ABORTED))
    stands = not batch.fail_fast and len(failed) < len(items) and effect != Effect.UNKNOWN
    if not failed or stands:
        txn.move(batch, State.SUCCEEDED, code="", effect=effect)
    else:
        state = State.UNKNOWN if failed[0].state == State.UNKNOWN else State.FAILED
        txn.move(batch, state, code=failed[0].code, effect=effect)
        if batch.created_at == txn.now or not any(item.admitted for item in items):
            # It was never let through, so a corrected turn must not be taken for its resend.
            txn.update(batch, admitted=False)
    txn.record("batch.ended", batch, effect=effect, items=len(items), failed=len(failed))
