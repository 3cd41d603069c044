"""Casting a vote, and acting on it in the same transaction."""

from typing import Any
from uuid import UUID

from approvals.models import Decision, Vote
from approvals.queue import check_standing, routes_for
from approvals.void_votes import void_lapsed_votes
from audit.log import SYSTEM, person_actor
from orchestrator.lifecycle import Change, changing, transitions
from orchestrator.lifecycle.edits import EditRefused, edit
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
    in_bulk: bool = False,
) -> Call:
    """`revision` is the one that the person saw. `arguments` is a merge patch, to edit first."""
    actor = person_actor(person.username)
    # A change of its own, since it may give a batch a new revision.
    with changing(call=call_id, actor=SYSTEM) as change:
        if (call := change.call(call_id)).state == State.HELD:
            void_lapsed_votes(change, call)
    try:
        with changing(call=call_id, actor=actor) as change:
            call = change.call(call_id)
            _check_open(change, call, person, revision)
            if call.risk == "critical" and in_bulk:
                raise Forbidden("A critical call is decided by itself, never in bulk.")
            if call.duplicate_of_id and in_bulk and decision == Decision.APPROVE:
                raise Forbidden("A possible duplicate is approved by itself, never in bulk.")
            if call.risk == "critical" and decision == Decision.APPROVE and not comment:
                raise Problem("A critical call needs a written reason. Add a comment.")
            if arguments and decision != Decision.APPROVE:
                raise Problem("Only an approval can edit the call.")
            if arguments:
                edit(change, call, arguments)
            # An edit may have moved the call to routes that are not this person's.
            if routes_for(person, call):
                _vote(change, call, person, decision, comment, in_bulk)
    except EditRefused as refused:
        with changing(call=call_id, actor=actor) as change:
            change.note("call.edit_refused", change.call(call_id), reasons=[str(refused)])
        raise
    return call


def _check_open(change: Change, call: Call, person: Person, revision: int) -> None:
    check_standing(person, call)
    if call.batch_id:
        raise Conflict(f"This call is an item of the batch {call.batch_id}. Decide that.")
    if call.state != State.HELD:
        raise Conflict(f"This call is no longer held: it is {call.state}.")
    if call.deadline and call.deadline <= change.now:
        raise Conflict("This call's deadline has passed.")
    if revision != call.revision:
        raise Conflict(f"This call has changed. Read revision {call.revision}, then decide.")


def _vote(
    change: Change, call: Call, person: Person, decision: str, comment: str, in_bulk: bool
) -> None:
    routes = routes_for(person, call)
    vote, is_new = Vote.objects.get_or_create(
        call=call,
        revision=call.revision,
        person=person,
        decision=decision,
        defaults={"comment": comment, "routes": routes, "created_at": change.now},
    )
    if vote.void:
        again = {"comment": comment, "routes": routes, "created_at": change.now}
        Vote.objects.filter(pk=vote.pk).update(void=False, **again)
    elif not is_new:
        # After an escalation, the same person may speak for a further route.
        if set(routes) <= set(vote.routes):
            raise Conflict("You have already approved this call. It needs somebody else.")
        Vote.objects.filter(pk=vote.pk).update(routes=sorted({*routes, *vote.routes}))
    change.note(
        "call.voted",
        call,
        decision=decision,
        revision=call.revision,
        comment=comment,
        routes=routes,
        in_bulk=in_bulk,
    )
    if decision == Decision.REJECT:
        transitions.reject(change, call, comment)
    elif all(len(route["approved_by"]) >= route["quorum"] for route in tally(call)):
        transitions.approve(change, call)


def tally(call: Call) -> list[dict[str, Any]]:
    """Each of the call's routes, with who has approved the present revision under it."""
    approvals = [
        vote
        for vote in call.votes.all()
        if vote.revision == call.revision and vote.decision == Decision.APPROVE and not vote.void
    ]
    return [
        route | {"approved_by": [v.person.username for v in approvals if route["name"] in v.routes]}
        for route in call.routes
    ]
