"""Casting a vote, and acting on it in the same transaction."""

from typing import Any
from uuid import UUID

from approvals.models import Decision, Vote
from approvals.queue import check_standing, routes_for
from audit.log import person_actor
from orchestrator.lifecycle import Change, changing, transitions
from orchestrator.models import Call, State
from plumbing.problems import Conflict, Problem
from registry.models import Person

MAX_COMMENT_CHARS = 2000


def cast_vote(
    person: Person, call_id: UUID, *, decision: str, revision: int, comment: str = ""
) -> Call:
    with changing(call=call_id, actor=person_actor(person.username)) as change:
        call = change.call(call_id)
        _check(change, call, person, decision, revision, comment)
        vote = Vote.objects.create(
            call=call,
            revision=revision,
            person=person,
            decision=decision,
            comment=comment,
            routes=routes_for(person, call),
            created_at=change.now,
        )
        change.note(
            "call.voted",
            call,
            decision=decision,
            revision=revision,
            comment=comment,
            routes=vote.routes,
        )
        if decision == Decision.REJECT:
            transitions.reject(change, call, comment)
        elif all(len(route["approved_by"]) >= route["quorum"] for route in tally(call)):
            transitions.approve(change, call)
    return call


def tally(call: Call) -> list[dict[str, Any]]:
    """Each of the call's routes, with who has approved the present revision under it."""
    approvals = [
        vote
        for vote in call.votes.all()
        if vote.revision == call.revision and vote.decision == Decision.APPROVE
    ]
    return [
        route | {"approved_by": [v.person.username for v in approvals if route["name"] in v.routes]}
        for route in call.routes
    ]


def _check(
    change: Change, call: Call, person: Person, decision: str, revision: int, comment: str
) -> None:
    check_standing(person, call)
    if call.batch_id:
        raise Conflict(f"This call is an item of the batch {call.batch_id}. Decide that.")
    if call.state != State.HELD:
        raise Conflict(f"This call is no longer held: it is {call.state}.")
    if call.deadline and call.deadline <= change.now:
        raise Conflict("This call's deadline has passed.")
    if revision != call.revision:
        raise Conflict(f"This call has changed. Read revision {call.revision}, then decide.")
    if call.votes.filter(revision=revision, person=person, decision=decision).exists():
        raise Conflict("You have already approved this call. It needs somebody else.")
    if decision == Decision.APPROVE and call.risk == "critical" and not comment:
        raise Problem("A critical call needs a written reason. Add a comment.")
