"""Freezing a change, so that a second person can accept exactly that."""

from typing import Any

from audit.log import Actor, Entry, record
from plumbing import jsontext
from registry.models import Person, Proposal
from registry.policy.diff import Change, changes


def propose(
    before: dict[str, Any],
    after: dict[str, Any],
    *,
    actor: Actor,
    note: str = "",
    member: Person | None = None,
) -> Proposal:
    """Proposing the same again, as a deploy script does, finds the open proposal."""
    for known in Proposal.objects.filter(state=Proposal.State.OPEN, member=member):
        if known.before == before and jsontext.digest(known.after) == jsontext.digest(after):
            return known
    kind, _, name = actor.partition(":")
    proposal = Proposal.objects.create(
        member=member,
        before=before,
        after=after,
        note=note,
        proposed_by=actor,
        proposer=Person.objects.filter(username=name).first() if kind == "person" else None,
    )
    detail = {"proposal": proposal.pk, "note": note, "changes": list(map(str, proposed(proposal)))}
    record(Entry("proposal.made", actor, detail))
    return proposal


def proposed(proposal: Proposal) -> list[Change]:
    if proposal.member:
        return [Change("reviewers", proposal.member.username, proposal.before, proposal.after)]
    return changes(proposal.before, proposal.after)
