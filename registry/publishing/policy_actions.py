"""Turn the draft, or a policy file, into the next policy version."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from django.db import transaction
from django.db.models import TextField, Value
from django.dispatch import Signal

from audit.log import Actor, Entry, record
from plumbing import jsontext
from plumbing.errors import Conflict, Forbidden
from plumbing.http.origins import ANY_SERVICE, origin
from plumbing.notifications.models import Channel
from plumbing.text import listing, suggestion
from registry.accounts.authentication import require
from registry.accounts.keys import revoke_key
from registry.draft import frozen_draft, lock_draft, write_draft
from registry.hosts import consents
from registry.models import AllowedAgent, Consent, Credential, Key, PolicyVersion, Proposal
from registry.policy.binding_checks import command_faults, credentials_named
from registry.policy.checks import by_name, name_faults, policy_faults
from registry.policy.compiled import Policy
from registry.policy.defaults import where_written
from registry.policy.diff import PolicyChange, changes
from registry.policy.faults import Fault, InvalidPolicy, Path, parse
from registry.policy.frozen import FrozenPolicy, compiled
from registry.policy.spec import SECTIONS, LimitSpec, PolicySpec
from registry.proposals import (
    Snapshot,
    frozen_sides,
    person_behind,
    propose,
    proposed,
    review_is_on,
    version_fingerprint,
)
from registry.publishing.rebase import rebase_draft
from registry.publishing.rights import permissions_for
from registry.roles import PUBLISH, SET_ADDRESS
from registry.upstreams.logins import allowed_agents
from registry.versions import frozen_version, number_in_force, policy_in_force, policy_version

# This is sent with a sound `policy`. The gate lies above this app, so a receiver runs the policy's
# tests, and returns a fault for each one that fails.
testing_policy = Signal()


@dataclass(frozen=True)
class DraftReview:
    """A review says how the draft differs from the version in force."""

    frozen: FrozenPolicy
    in_force: int
    changes: list[PolicyChange]

    @cached_property
    def draft(self) -> PolicySpec:
        return self.frozen.spec()

    @property
    def digest(self) -> str:
        return jsontext.digest([self.in_force, self.frozen.digest])

    def faults(self) -> list[Fault]:
        if faults := self.frozen.faults():
            return faults
        policy = compiled(self.frozen)
        return [by_name(fault, policy.spec) for fault in _outside_faults(policy)]

    def failed_tests(self) -> list[Fault]:
        """Run the tests of a draft that has no faults."""
        policy = compiled(self.frozen)
        return [by_name(fault, policy.spec) for fault in _failed_tests(policy)]


@dataclass(frozen=True)
class Publication:
    """A publication names the version in force afterwards.

    Without changes, it is the one from before.
    """

    version: int
    changes: list[PolicyChange]
    # This is what was published or proposed.
    policy: FrozenPolicy
    # Under second-person review, what was made instead of a version.
    proposal: Proposal | None = None


def review_draft() -> DraftReview:
    draft, number = frozen_draft(), number_in_force()
    return DraftReview(draft, number, draft.changes_since(frozen_version(number, likely=draft)))


@transaction.atomic
def publish(*, actor: Actor, note: str = "", reviewed: str | None = None) -> Publication:
    """Publish the draft, or propose it.

    `reviewed` is the digest of the review that a person saw, so that only that is published.
    """
    return _submit(_locked_review(reviewed), actor=actor, note=note, permissions=[PUBLISH])


def _submit(
    review: DraftReview, *, actor: Actor, note: str, permissions: Collection[str]
) -> Publication:
    if not review.changes:
        return Publication(review.in_force, [], review.frozen)
    if faults := review.faults() or review.failed_tests():
        raise InvalidPolicy(faults)
    if review_is_on():
        proposal = propose(
            Proposal.Kind.POLICY,
            snapshot(),
            review.frozen.document(),
            actor=actor,
            permissions=permissions,
            note=note,
        )
        return Publication(review.in_force, review.changes, review.frozen, proposal)
    return put_in_force(review, actor=actor, note=note)


def snapshot() -> Snapshot:
    policy = policy_in_force()
    return Snapshot(policy.spec.document(), version_fingerprint(policy.version))


def carry_out(proposal: Proposal, actor: Actor) -> list[PolicyChange]:
    """Publish an accepted policy in its proposer's name, and return the draft's lost edits."""
    review = DraftReview(frozen_sides(proposal)[1], number_in_force(), proposed(proposal))
    # A credential or a channel may have gone since.
    if faults := review.faults() or review.failed_tests():
        raise InvalidPolicy(faults)
    author = Actor(proposal.proposed_by)
    put_in_force(review, actor=author, note=proposal.note, accepted_by=proposal.accepted_by)
    return rebase_draft(proposal.before, proposal.after)


def put_in_force(
    review: DraftReview, *, actor: Actor, note: str, accepted_by: str = ""
) -> Publication:
    """Store the next version.

    The caller holds the draft's lock, and has checked the policy and the right to publish it.
    """
    number = review.in_force + 1
    PolicyVersion.objects.create(
        number=number,
        document=Value(review.frozen.text(), TextField()),
        published_by=actor,
        accepted_by=accepted_by,
        note=note,
        changed=[change.key for change in review.changes],
        limits_since=_limits_since(review, number),
    )
    detail = {"note": note, "accepted_by": accepted_by, "changes": list(map(str, review.changes))}
    record(Entry("policy.published", actor, detail, policy_version=number))
    # Otherwise an old key would come back to life with the next agent of that name.
    removed = [c.name for c in review.changes if c.section == "agents" and c.action == "remove"]
    for key in Key.objects.filter(agent__in=removed, revoked_at=None):
        revoke_key(key, actor=actor)
    consents.end(Consent.objects.filter(agent__in=removed), "Its agent was removed.", actor=actor)
    allowed_agents.withdraw(AllowedAgent.objects.filter(agent__in=removed), actor=actor)
    return Publication(number, review.changes, review.frozen)


def _limits_since(review: DraftReview, number: int) -> dict[str, int]:
    since = {}
    for text in review.frozen.sections["limits"].values():
        spec = parse(LimitSpec, jsontext.restore(text))
        kept = policy_version(review.in_force).counting_like(spec)
        since[spec.name] = kept.since if kept else number
    return since


@transaction.atomic
def apply(
    file: PolicySpec, *, actor: Actor, note: str = "", prune: bool = False, dry_run: bool = False
) -> Publication:
    """Create or replace the file's objects by name, and publish. A fault's path is the file's.

    If the actor is a person, they need the rights that the same edits take in the console.
    """
    review, permissions = _write(file, prune=prune), {PUBLISH}
    person = person_behind(actor)
    for change in review.changes:
        needed = permissions_for(change)
        permissions.update(needed)
        if person:
            require(person, needed, str(change))
    publication = _submit(review, actor=actor, note=note, permissions=permissions)
    transaction.set_rollback(dry_run)
    return publication


def _write(file: PolicySpec, *, prune: bool) -> DraftReview:
    lock_draft()
    wanted = policy_after(file, prune=prune)
    if wanted.tests:
        _refuse(_failed_tests(Policy(0, wanted)), file, wanted)
    _refuse_to_lose_edits(wanted)
    with transaction.atomic():
        write_draft(wanted)
        review = review_draft()
        # A proposal holds its own copy, which must not get in the way of the next file.
        transaction.set_rollback(review_is_on())
    return review


def policy_after(file: PolicySpec, *, prune: bool = False) -> PolicySpec:
    """Return what applying the file would put in force."""
    if faults := list(name_faults(file)):
        raise InvalidPolicy(faults)
    wanted = file if prune else _overlay(file, _published())
    _refuse(_faults(wanted), file, wanted)
    return wanted


def _refuse(faults: list[Fault], file: PolicySpec, wanted: PolicySpec) -> None:
    if faults:
        raise InvalidPolicy(
            fault if _is_in(file, fault) else by_name(fault, wanted) for fault in faults
        )


def _failed_tests(policy: Policy) -> list[Fault]:
    # With no receiver this raises, so that tests are never skipped.
    answers: Any = testing_policy.send(Policy, policy=policy)
    [(_, faults)] = answers
    return list(faults)


@transaction.atomic
def roll_back(number: int, *, actor: Actor, may_set_addresses: bool) -> Publication:
    """Publish an old version again, as a new one. Second-person review stays as it is."""
    lock_draft()
    old, now = policy_version(number).spec, policy_in_force().spec
    undone = frozen_version(number).changes_since(frozen_version(number_in_force()))
    restored = (change for change in undone if change.after)
    moved = [change.name for change in restored if SET_ADDRESS in permissions_for(change)]
    if moved and not may_set_addresses:
        raise Forbidden(f"Only an admin can restore the address or credential of {listing(moved)}.")
    wanted = old.model_copy(update={"governance": now.governance})
    return _submit(
        _write(wanted, prune=True),
        actor=actor,
        note=f"Back to version {number}.",
        permissions=[PUBLISH, SET_ADDRESS] if moved else [PUBLISH],
    )


@transaction.atomic
def discard_draft(*, actor: Actor, reviewed: str | None = None) -> None:
    """Put the draft back to the version in force."""
    if lost := _locked_review(reviewed).changes:
        write_draft(_published())
        record(Entry("draft.discarded", actor, {"changes": [str(change) for change in lost]}))


def _locked_review(reviewed: str | None) -> DraftReview:
    lock_draft()
    review = review_draft()
    if reviewed is not None and reviewed != review.digest:
        raise Conflict("The draft changed while you were reading it. Review it again.")
    return review


def _published() -> PolicySpec:
    """Return the policy in force, with each tool that nobody has edited as the draft spells it.

    Spelling out a built-in value publishes nothing, so only the draft may know of it.
    """
    review, policy = review_draft(), policy_in_force().spec
    edited = {change.name for change in review.changes if change.section == "tools"}
    unedited = {tool.name: tool for tool in review.draft.tools if tool.name not in edited}
    return policy.model_copy(update={"tools": [unedited.get(t.name, t) for t in policy.tools]})


def _overlay(file: PolicySpec, base: PolicySpec) -> PolicySpec:
    """Return the file's objects, at their own indexes, followed by the rest."""
    sections: dict[str, Any] = {}
    if "governance" not in file.model_fields_set:
        sections["governance"] = base.governance
    for section in SECTIONS:
        given = getattr(file, section)
        names = {spec.name for spec in given}
        sections[section] = [*given, *(s for s in getattr(base, section) if s.name not in names)]
    return file.model_copy(update=sections)


def _refuse_to_lose_edits(wanted: PolicySpec) -> None:
    """Refuse while the draft holds an edit that the file would overwrite, or publish unseen."""
    if not (review := review_draft()).changes:
        return
    differing = {(c.section, c.name) for c in changes(review.frozen.document(), wanted.document())}
    if edits := [str(c) for c in review.changes if (c.section, c.name) in differing]:
        raise Conflict(
            f"The draft holds unpublished edits: {listing(edits, 10)}. "
            "Publish or discard them first."
        )


def _faults(policy: PolicySpec) -> list[Fault]:
    if faults := policy_faults(policy):
        # A command can be checked in an unsound policy too, which saves its author a second run.
        return [*_command_faults(policy), *faults]
    return _outside_faults(Policy(0, policy))


def _outside_faults(policy: Policy) -> list[Fault]:
    """Check what a sound policy refers to outside itself, which may change at any time."""
    return [
        *_command_faults(policy.spec),
        *_credential_faults(policy.spec),
        *_fixed_credential_faults(policy),
        *_channel_faults(policy.spec),
    ]


def _command_faults(policy: PolicySpec) -> Iterator[Fault]:
    for index, upstream in enumerate(policy.upstreams):
        yield from (fault.under("upstreams", index) for fault in command_faults(upstream))


def _credential_faults(policy: PolicySpec) -> Iterator[Fault]:
    origins = dict(Credential.objects.values_list("name", "origin"))
    for index, upstream in enumerate(policy.upstreams):
        for path, reference, url in credentials_named(upstream):
            if (name := reference.secret) is None:
                continue
            if message := _misfit(name, url, origins):
                yield Fault(("upstreams", index, *path), message)


def _fixed_credential_faults(policy: Policy) -> Iterator[Fault]:
    origins = dict(Credential.objects.values_list("name", "origin"))
    faults: dict[Path, Fault] = {}
    for index, written in enumerate(policy.spec.tools):
        tool = policy.tools[written.name]
        for argument, reference in tool.fixed.credentials.items():
            for url in tool.upstream.destinations if reference.secret else []:
                if message := _misfit(str(reference.secret), url, origins):
                    fault = Fault(("tools", index, "fixed_arguments", argument), message)
                    fault = where_written(fault, policy.spec)
                    faults.setdefault(fault.path, fault)
    yield from faults.values()


def _misfit(name: str, url: str, origins: dict[str, str]) -> str:
    """Say why a stored credential cannot go to this URL, if it cannot."""
    if not url:
        # Only the upstream's metadata will tell its issuer. The origin is checked then.
        missing = f'The credential "{name}" does not exist. An admin can enter it for the issuer.'
        return "" if name in origins else missing
    if origins.get(name) == (wanted := origin(url, ANY_SERVICE)):
        return ""
    cause = f"was entered for {origins[name]}" if name in origins else "does not exist"
    return (
        f'The credential "{name}" {cause}. An admin can enter it for {wanted} in the console, or '
        "with `callwarden secret`."
    )


def _channel_faults(policy: PolicySpec) -> Iterator[Fault]:
    known = set(Channel.objects.values_list("name", flat=True))
    for index, route in enumerate(policy.routes):
        for name in set(route.notify) - known:
            message = f'There is no channel "{name}".{suggestion(name, known)} An admin can add it.'
            yield Fault(("routes", index, "notify"), message)


def _is_in(file: PolicySpec, fault: Fault) -> bool:
    section, index = fault.path[:2]
    return int(index) < len(getattr(file, str(section)))
