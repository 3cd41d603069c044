"""Accept or decline a proposal, and carry out an accepted one."""

from collections.abc import Callable
from dataclasses import dataclass

from django.core.exceptions import ValidationError
from django.db import transaction

from audit.log import Actor, Entry, person_actor, record
from plumbing.encryption import CannotDecrypt
from plumbing.errors import Conflict, Forbidden
from registry import notification_channels
from registry.accounts import keys, people
from registry.draft import lock_draft, remember_sources
from registry.models import Key, Person, Proposal
from registry.policy.diff import PolicyChange
from registry.proposals import Snapshot, base_version, close, frozen_sides, was_made_against
from registry.publishing import policy_actions
from registry.roles import GOVERN
from registry.upstreams import credentials
from registry.upstreams.logins import accounts
from registry.versions import number_in_force


@dataclass(frozen=True)
class Handler:
    """A handler holds all that differs between the kinds of proposal."""

    # This gives the present state of the object of this name.
    snapshot: Callable[[str], Snapshot]
    # This makes the change, and returns any edits of the draft that had to be dropped for it.
    carry_out: Callable[[Proposal, Actor], list[PolicyChange] | None]


_HANDLERS: dict[str, Handler] = {
    Proposal.Kind.POLICY: Handler(lambda _: policy_actions.snapshot(), policy_actions.carry_out),
    Proposal.Kind.PERSON: Handler(people.snapshot, people.carry_out),
    Proposal.Kind.CREDENTIAL: Handler(credentials.snapshot, credentials.carry_out),
    Proposal.Kind.CHANNEL: Handler(notification_channels.snapshot, notification_channels.carry_out),
    Proposal.Kind.KEY: Handler(keys.snapshot, keys.carry_out),
    Proposal.Kind.ACCOUNT: Handler(accounts.snapshot, accounts.carry_out),
}


@dataclass(frozen=True)
class Acceptance:
    """This says what came of one person's acceptance."""

    is_in_force: bool
    # The draft's own edits that do not fit what was accepted.
    dropped_edits: list[PolicyChange]


def obstacle(proposal: Proposal, person: Person) -> str:
    """Say why this person cannot accept an open proposal, if they cannot."""
    if not person.has_perm(GOVERN):
        return "Only somebody with the governance role can accept a proposal."
    if proposal.is_by(person) or person == proposal.member:
        return "This proposal is by you or about you, so somebody else must accept it."
    if not proposal.proposer_counts:
        return "Its proposer has been deactivated or has lost the role, so it no longer counts."
    if _is_outdated(proposal):
        return "What it would change has changed since. Decline it, and propose it again."
    counted = proposal.counted_acceptors()
    if person in counted and len(counted) < proposal.acceptances_needed:
        return "You have accepted this already. The second acceptance must be somebody else's."
    return ""


def _is_outdated(proposal: Proposal) -> bool:
    # A version never changes, so its number says as much as comparing all of it would.
    if (number := base_version(proposal)) is not None:
        return number != number_in_force()
    return not was_made_against(proposal, _HANDLERS[proposal.kind].snapshot(proposal.name))


def may_decline(proposal: Proposal, person: Person) -> bool:
    return person.has_perm(GOVERN) or proposal.is_by(person)


@transaction.atomic
def accept(proposal_id: int, person: Person) -> Acceptance:
    """Count a person's acceptance, and make the change once there are enough."""
    proposal, person = _locked(proposal_id, person)
    if why := obstacle(proposal, person):
        raise Forbidden(why)
    actor = person_actor(person.username)
    proposal.acceptors.add(person)
    counted = proposal.counted_acceptors()
    if len(counted) < proposal.acceptances_needed:
        record(Entry("proposal.partly_accepted", actor, {"proposal": proposal.pk}))
        return Acceptance(is_in_force=False, dropped_edits=[])
    proposal.acceptors.set(counted)
    accepted_by = proposal.accepted_by
    try:
        dropped = _HANDLERS[proposal.kind].carry_out(proposal, actor) or []
    except ValidationError as error:
        raise Conflict(f"It no longer fits: {' '.join(error.messages)}") from None
    except CannotDecrypt as error:
        raise Conflict(str(error)) from None
    remember_sources(proposal.sources or {})
    close(
        proposal,
        Proposal.State.ACCEPTED,
        actor=actor,
        proposed_by=proposal.proposed_by,
        accepted_by=accepted_by,
        dropped_edits=[edit.after for edit in dropped],
    )
    return Acceptance(is_in_force=True, dropped_edits=dropped)


@transaction.atomic
def decline(proposal_id: int, person: Person) -> None:
    proposal, person = _locked(proposal_id, person)
    if not may_decline(proposal, person):
        raise Forbidden("Only its proposer, or somebody with the governance role, can decline it.")
    actor = person_actor(person.username)
    close(proposal, Proposal.State.DECLINED, actor=actor, dropped_edits=[])
    # Otherwise the key that `connect` printed would come to life with the next agent of its name.
    others = Proposal.objects.open().filter(kind=Proposal.Kind.POLICY)
    unborn = _agents_of(proposal).difference(keys.agent_names(), *map(_agents_of, others))
    for key in Key.objects.filter(agent__in=unborn, revoked_at=None):
        keys.revoke_key(key, actor=actor)


def _agents_of(proposal: Proposal) -> set[str]:
    is_policy = proposal.kind == Proposal.Kind.POLICY
    return set(frozen_sides(proposal)[1].sections["agents"]) if is_policy else set()


def _locked(proposal_id: int, person: Person) -> tuple[Proposal, Person]:
    """Read the proposal and the person anew, under the lock that every change to either takes."""
    lock_draft()
    proposal = Proposal.objects.get(pk=proposal_id)
    if proposal.state == Proposal.State.LAPSED:
        raise Conflict("This proposal has lapsed.")
    if proposal.state != Proposal.State.OPEN:
        raise Conflict(f"This proposal has been {proposal.state} already.")
    return proposal, Person.objects.get(pk=person.pk)
