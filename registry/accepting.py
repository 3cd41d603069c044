"""The second person's decision on a proposal."""

from django.db import transaction

from audit.log import Actor, Entry, person_actor, record
from plumbing import jsontext
from plumbing.problems import Conflict, Forbidden
from registry.draft import lock_draft, read_draft, write_draft
from registry.models import Person, Proposal
from registry.people import save_person
from registry.policy.checks import policy_faults
from registry.policy.diff import changes, with_changes
from registry.policy.faults import InvalidPolicy, parse
from registry.policy.spec import PolicySpec
from registry.proposals import proposed
from registry.published import policy_in_force
from registry.publishing import Review, put_in_force


def obstacle(proposal: Proposal, person: Person) -> str:
    """Why this person cannot accept it, if they cannot."""
    if person.pk in (proposal.proposer_id, proposal.member_id):
        return "This proposal is by you or about you, so somebody else must accept it."
    member = proposal.member
    now = {"groups": member.groups} if member else policy_in_force().spec.document()
    if jsontext.digest(now) != jsontext.digest(proposal.before):
        return "What it would change has changed since. Decline it, and propose it again."
    return ""


@transaction.atomic
def decide(proposal_id: int, person: Person, *, accept: bool) -> None:
    lock_draft()
    proposal, actor = Proposal.objects.get(pk=proposal_id), person_actor(person.username)
    if proposal.state != Proposal.State.OPEN:
        raise Conflict(f"This proposal has been {proposal.state} already.")
    if accept and (why := obstacle(proposal, person)):
        raise Forbidden(why)
    if accept and proposal.member:
        proposal.member.groups = proposal.after["groups"]
        save_person(proposal.member, actor=actor, accepted=True)
    elif accept:
        _publish(proposal, accepted_by=actor)
    proposal.state = Proposal.State.ACCEPTED if accept else Proposal.State.DECLINED
    proposal.decided_by = actor
    proposal.save()
    record(Entry(f"proposal.{proposal.state}", actor, {"proposal": proposal.pk}))


def _publish(proposal: Proposal, *, accepted_by: Actor) -> None:
    review = Review(
        parse(PolicySpec, proposal.after), policy_in_force().version, proposed(proposal)
    )
    # A credential or a channel may have gone since.
    if faults := review.faults():
        raise InvalidPolicy(faults)
    put_in_force(
        review, actor=Actor(proposal.proposed_by), note=proposal.note, accepted_by=accepted_by
    )
    # The draft follows, and keeps its own edits. If the two do not fit together, it stays as it is.
    edits = changes(proposal.before, read_draft().document())
    draft = parse(PolicySpec, with_changes(proposal.after, edits))
    if not policy_faults(draft):
        write_draft(draft)
