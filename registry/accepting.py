"""The second person's decision on a proposal."""

from dataclasses import replace

from django.db import transaction

from audit.log import Actor, Entry, person_actor, record
from plumbing import jsontext
from plumbing.problems import Conflict, Forbidden
from registry.draft import lock_draft, read_draft, write_draft
from registry.models import Person, Proposal
from registry.people import save_person
from registry.policy.checks import policy_faults
from registry.policy.diff import Change, changes, with_changes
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
def decide(proposal_id: int, person: Person, *, accept: bool) -> list[Change]:
    """Returns the draft's own edits that do not fit what was accepted, and were dropped."""
    lock_draft()
    dropped: list[Change] = []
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
        dropped = _rebase_draft(proposal)
    proposal.state = Proposal.State.ACCEPTED if accept else Proposal.State.DECLINED
    proposal.decided_by = actor
    proposal.save()
    detail = {"proposal": proposal.pk, "dropped_edits": [edit.after for edit in dropped]}
    record(Entry(f"proposal.{proposal.state}", actor, detail))
    return dropped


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


def _rebase_draft(proposal: Proposal) -> list[Change]:
    """The draft follows the proposal, and keeps its own edits, key by key."""
    accepted = {change.key: change.after for change in proposed(proposal)}
    edits = []
    for edit in changes(proposal.before, read_draft().document()):
        if edit.before and edit.after and (base := accepted.get(edit.key)):
            own = {
                key: edit.after.get(key)
                for key in edit.before.keys() | edit.after.keys()
                if edit.before.get(key) != edit.after.get(key)
            }
            kept = {key: value for key, value in base.items() if key not in own}
            edits.append(replace(edit, after=kept | {k: own[k] for k in own if k in edit.after}))
        else:
            edits.append(edit)

    def fits(chosen: list[Change]) -> bool:
        return not policy_faults(parse(PolicySpec, with_changes(proposal.after, chosen)))

    fitting = edits
    if not fits(edits):
        fitting = []
        for edit in edits:
            fitting += [edit] if fits([*fitting, edit]) else []
    write_draft(parse(PolicySpec, with_changes(proposal.after, fitting)))
    return [edit for edit in edits if edit not in fitting]
