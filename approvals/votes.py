"""Cast and count votes, and approve or reject the call in the same transaction."""

from collections.abc import Collection
from typing import Any
from uuid import UUID

from approvals.grants.giving import Terms, give
from approvals.grants.offers import offer_for
from approvals.models import Vote, VoteChoice
from approvals.queue import check_may_decide, routes_for
from approvals.void_votes import void_lapsed_votes
from audit.log import SYSTEM, person_actor
from orchestrator.lifecycle import TaskTransaction, lock_task, transitions
from orchestrator.lifecycle.edits import EditRefused, drop_items, edit
from orchestrator.models import Call, State
from plumbing.errors import Conflict, Forbidden, Problem
from registry.models import Person

MAX_COMMENT_CHARS = 2000


def cast_vote(
    person: Person,
    call_id: UUID,
    *,
    decision: str,
    revision: int,
    comment: str = "",
    arguments: dict[str, Any] | None = None,
    drop: Collection[int] = (),
    grant: Terms | None = None,
    in_bulk: bool = False,
) -> Call:
    """Record a person's vote, and act on it.

    `revision` is the one that they saw. An approval may first edit the call with the merge patch
    `arguments`, or `drop` items of a batch, and may then give a `grant`.
    """
    actor = person_actor(person.username)
    # Voiding has a transaction of its own, since it may give a batch a new revision.
    with lock_task(call=call_id, actor=SYSTEM) as txn:
        if (call := txn.call(call_id)).state == State.HELD:
            void_lapsed_votes(txn, call)
    try:
        with lock_task(call=call_id, actor=actor) as txn:
            call = txn.call(call_id)
            _check_open(txn, call, person, revision)
            if call.risk == "critical" and in_bulk:
                raise Forbidden("A critical call is decided by itself, never in bulk.")
            if call.duplicate_of_id and in_bulk and decision == VoteChoice.APPROVE:
                raise Forbidden("A possible duplicate is approved by itself, never in bulk.")
            if call.risk == "critical" and decision == VoteChoice.APPROVE and not comment:
                raise Problem("A critical call needs a written reason. Add a comment.")
            if (arguments or drop) and decision != VoteChoice.APPROVE:
                raise Problem("Only an approval can edit the call.")
            if grant and decision != VoteChoice.APPROVE:
                raise Problem("Only an approval can give a grant.")
            # This comes before any edit, so that it covers only the reasons that they saw.
            offer = grant and offer_for(txn, call, person)
            if arguments:
                edit(txn, call, arguments)
            if drop:
                drop_items(txn, call, drop, comment)
            # An edit may have moved the call to routes that are not this person's.
            if routes_for(person, call):
                _vote(txn, call, person, decision, comment, in_bulk)
            if grant and offer:
                give(txn, call, person, offer, grant)
    except EditRefused as refused:
        with lock_task(call=call_id, actor=actor) as txn:
            txn.record("call.edit_refused", txn.call(call_id), reasons=[str(refused)])
        raise
    return call


def _check_open(txn: TaskTransaction, call: Call, person: Person, revision: int) -> None:
    check_may_decide(person, call)
    if call.batch_id:
        raise Conflict(f"This call is an item of the batch {call.batch_id}. Decide that.")
    if call.state != State.HELD:
        now = "has been approved" if call.approved_at else f"is {call.state}"
        raise Conflict(f"This call is no longer held: it {now}.")
    if call.deadline and call.deadline <= txn.now:
        raise Conflict("This call's deadline has passed.")
    if revision != call.revision:
        raise Conflict(f"This call has changed. Read revision {call.revision}, then decide.")


def _vote(
    txn: TaskTransaction, call: Call, person: Person, decision: str, comment: str, in_bulk: bool
) -> None:
    routes = routes_for(person, call)
    vote, is_new = Vote.objects.get_or_create(
        call=call,
        revision=call.revision,
        person=person,
        decision=decision,
        defaults={"comment": comment, "routes": routes, "created_at": txn.now},
    )
    if vote.void:
        again = {"comment": comment, "routes": routes, "created_at": txn.now}
        Vote.objects.filter(pk=vote.pk).update(void=False, **again)
    elif not is_new:
        # After an escalation, the same person may speak for a further route.
        if set(routes) <= set(vote.routes):
            raise Conflict("You have already approved this call. It needs somebody else.")
        Vote.objects.filter(pk=vote.pk).update(routes=sorted({*routes, *vote.routes}))
    txn.record(
        "call.voted",
        call,
        decision=decision,
        revision=call.revision,
        comment=comment,
        routes=routes,
        in_bulk=in_bulk,
    )
    if decision == VoteChoice.REJECT:
        transitions.reject(txn, call, comment)
    # A batch needs no approval once its last held item has been dropped.
    elif call.state == State.HELD and all(
        len(route["approved_by"]) >= route["quorum"] for route in tally(call)
    ):
        transitions.approve(txn, call)


def tally(call: Call) -> list[dict[str, Any]]:
    """Return each of the call's routes, with who has approved the present revision under it."""
    approvals = [
        vote
        for vote in call.votes.all()
        if vote.revision == call.revision and vote.decision == VoteChoice.APPROVE and not vote.void
    ]
    return [
        route | {"approved_by": [v.person.username for v in approvals if route["name"] in v.routes]}
        for route in call.routes
    ]
