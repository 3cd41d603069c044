"""Say whether a reviewer may give a grant on a held call, and how large it may be."""

from typing import NamedTuple

from approvals.queue import groups_of
from orchestrator.lifecycle import TaskTransaction, approval_binding, transitions
from orchestrator.models import Call, Kind, State
from plumbing.errors import Unprocessable
from plumbing.text import counted, duration
from registry.models import Person
from registry.policy.spec import RouteSpec

# A reason for holding that is not named here is never settled by a grant.
_GRANTABLE = ("risk", "budget", "rule:")


class NoGrant(Unprocessable):
    """No such grant may be given. Nothing has been decided."""


class Offer(NamedTuple):
    """An offer is the most that a grant on one call may cover."""

    max_calls: int
    max_s: int
    reasons: list[str]
    routes: list[RouteSpec]

    def check_size(self, calls: int, seconds: int) -> None:
        if calls > self.max_calls or seconds > self.max_s:
            raise NoGrant(
                f"This call's route allows a grant of at most {counted(self.max_calls, 'call')} "
                f"and {duration(self.max_s)}."
            )


def offer_for(txn: TaskTransaction, call: Call, person: Person) -> Offer:
    """Return what this person may grant on a held call, or raise `NoGrant` with the reason."""
    if why := ruled_out(call):
        raise NoGrant(why)
    decision = transitions.decide_again(txn, call)
    if decision.refusal or not approval_binding.covers(call, decision):
        raise NoGrant("The policy has changed since this call was held, so decide it by itself.")
    for hold in decision.holds:
        if not hold.source.startswith(_GRANTABLE):
            raise NoGrant(f"A grant cannot settle this reason for holding. {hold.text}")
    limits = []
    for route in decision.routes:
        if not route.grants:
            raise NoGrant(f'The route "{route.name}" allows no grants.')
        if route.quorum > 1:
            raise NoGrant("This call needs more than one person, so it gets no grant.")
        # Further calls would not have been escalated to this person.
        if (route.group or "") not in groups_of(person):
            raise NoGrant(f'Only a reviewer in the group "{route.group}" may give a grant on it.')
        limits.append(route.grants)
    return Offer(
        min(limit.max_calls for limit in limits),
        min(limit.max_s for limit in limits),
        decision.reasons,
        decision.routes,
    )


def ruled_out(call: Call) -> str:
    """Say why this call gets no grant on any route, or return a blank."""
    if call.state != State.HELD:
        return "This call is no longer held."
    if call.kind == Kind.BATCH:
        return "A batch gets no grant."
    if call.risk == "critical":
        return "A critical call gets no grant."
    if call.duplicate_of_id:
        return "A possible duplicate gets no grant."
    # Whatever it reads from now on could steer the calls, and no loss of trust would tell of it.
    return "A task that has seen untrusted content gets no grant." if call.distrust else ""
