"""Void the approvals of people who lose the right to give them before the call is sent."""

from typing import Any

from approvals.models import Vote, VoteChoice
from approvals.queue import groups_of, is_own_task, routes_for
from audit.log import SYSTEM
from orchestrator.lifecycle import TaskTransaction, lock_task, transitions
from orchestrator.models import UNSENT, Call, Kind
from registry.roles import DECIDE

_WHY = "It was approved, but by somebody who may no longer decide it."


def void_lapsed_votes(txn: TaskTransaction, call: Call, **_: Any) -> bool:
    """Void the call's lapsed votes, and hold again what they let through. Say if any is void."""
    whole = txn.call(call.batch_id or call.id)
    votes = Vote.objects.filter(call=whole, decision=VoteChoice.APPROVE).select_related("person")
    # An item keeps its approval when another item makes a new revision of their batch.
    if whole.kind != Kind.BATCH:
        votes = votes.filter(revision=whole.revision)
    lapsed = [vote for vote in votes if not (vote.void or _stands(vote, whole))]
    for vote in lapsed:
        Vote.objects.filter(pk=vote.pk).update(void=True)
        txn.record("call.vote_voided", whole, voter=vote.person.username, revision=vote.revision)
    if lapsed:
        transitions.void_approval(txn, whole, _WHY)
    return bool(lapsed) or any(vote.void for vote in votes)


def void_votes_of(person_id: int, **_: Any) -> None:
    """Void a person's lapsed votes at once, so that regaining a right revives none."""
    votes = Vote.objects.filter(person=person_id, void=False, call__state__in=UNSENT)
    for call_id in set(votes.values_list("call", flat=True)):
        with lock_task(call=call_id, actor=SYSTEM) as txn:
            void_lapsed_votes(txn, txn.call(call_id))


def _stands(vote: Vote, call: Call) -> bool:
    person = vote.person
    lost = set(vote.routes).difference(routes_for(person, call))
    if lost and lost.isdisjoint(call.route_names):
        # A batch lists only the routes of its held items, so other routes are read from the items.
        items = Call.objects.filter(turn=call.turn_id, batch=call, route_names__overlap=list(lost))
        lost = {
            route["name"]
            for routes in items.values_list("routes", flat=True)
            for route in routes
            if route["name"] in lost
            and {route["group"], route["escalate_to"]}.isdisjoint(groups_of(person))
        }
    return person.has_perm(DECIDE) and not lost and not is_own_task(person, call.task)
