"""Store what was connected: publish it for the command, or put it in the draft for the console."""

from collections.abc import Collection, Sequence
from contextlib import ExitStack
from dataclasses import dataclass

from django.db import transaction

from audit.log import Actor, Entry, record
from callwarden.onboarding.additions import (
    DEFAULT,
    Addition,
    additions_of,
    as_policy,
    fit_to_publish_unseen,
    without_removed_tools,
    without_tools,
)
from callwarden.onboarding.discovery import Service
from orchestrator.mcp import rolling_tasks
from orchestrator.worker.connection_tests import note_test
from plumbing.errors import Conflict, Problem
from plumbing.mcp import stdio_launches
from plumbing.text import listing
from registry.accounts.keys import create_key
from registry.draft import lock_draft, read_draft, remember_sources, write_draft
from registry.models import Proposal
from registry.policy.checks import by_name, policy_faults
from registry.policy.compiled import Policy
from registry.policy.diff import changes, with_changes
from registry.policy.faults import InvalidPolicy, parse
from registry.policy.spec import PolicySpec
from registry.publishing import policy_actions
from registry.publishing.policy_actions import Publication
from registry.upstreams import credentials
from registry.versions import policy_in_force


@dataclass(frozen=True)
class Connected:
    additions: list[Addition]
    publication: Publication
    before: Policy
    # Under second-person review, this is only proposed.
    after: Policy
    key: str


def refuse_unpublished_edits() -> None:
    """Refuse a draft with edits, which connecting would publish unseen."""
    if edits := policy_actions.review_draft().changes:
        raise Conflict(
            f"The draft holds unpublished edits: {listing(edits, 10)}. "
            "Publish or discard them first."
        )


def publish_services(
    services: Sequence[Service],
    *,
    patterns: Sequence[str],
    may_replace: bool,
    actor: Actor,
    operator: Actor,
) -> Connected:
    """Publish or propose the services as `actor`, all or nothing, and make a key.

    Secrets, commands and keys are the operator's to store, as with the other commands.
    """
    with ExitStack() as undo, transaction.atomic():
        lock_draft()
        refuse_unpublished_edits()
        before = policy_in_force()
        additions = [
            fit_to_publish_unseen(
                without_removed_tools(each, named=patterns), may_replace=may_replace
            )
            for each in additions_of(services, patterns=patterns)
        ]
        _refuse_nothing(additions)
        for service in services:
            upstream = service.upstream
            if service.launch:
                undo.enter_context(
                    stdio_launches.allowing(upstream.name, upstream.command, service.launch)
                )
                detail = {"upstream": upstream.name, "command": upstream.command}
                record(Entry("command.allowed", operator, detail))
            if service.secret and upstream.auth:
                name = upstream.auth.stored_name
                credentials.set_credential(
                    name, url=upstream.url, value=service.secret, actor=operator
                )
        file = as_policy(additions, read_draft())
        after = Policy(0, policy_actions.policy_after(file))
        note = f"Connected {listing(service.upstream.name for service in services)}."
        publication = policy_actions.apply(file, actor=actor, note=note)
        _remember(additions, publication.proposal)
        key = create_key(DEFAULT, actor=operator, label="callwarden connect", is_proposed=True)
    if publication.changes and not publication.proposal:
        rolling_tasks.renew_for_new_scopes(DEFAULT, actor=actor)
    return Connected(additions, publication, before, after, key)


@transaction.atomic
def draft_addition(
    addition: Addition, *, unticked: Collection[str], actor: Actor
) -> Proposal | None:
    """Put an addition in the draft, and take the `unticked` tools out.

    Under second-person review, its credential is proposed. The caller took the draft's lock before
    it chose the tools.
    """
    _refuse_nothing([addition])
    draft, service = read_draft(), addition.service
    edits = changes({}, as_policy([addition], draft).document())
    wanted = parse(PolicySpec, with_changes(draft.document(), edits))
    wanted = without_tools(wanted, unticked) if unticked else wanted
    if faults := policy_faults(wanted):
        raise InvalidPolicy(by_name(fault, wanted) for fault in faults)
    made = [str(change) for change in changes(draft.document(), wanted.document())]
    write_draft(wanted)
    remember_sources(addition.preview.sources)
    record(Entry("draft.imported", actor, {"upstream": service.upstream.name, "changes": made}))
    proposal = None
    if service.secret and (auth := service.upstream.auth):
        proposal = credentials.submit_credential(
            auth.stored_name, url=service.upstream.url, value=service.secret, actor=actor
        )
    # The test of a token that is only proposed says nothing of the one in use.
    if not proposal:
        note_test(service.upstream, service.probe)
    return proposal


def _refuse_nothing(additions: Sequence[Addition]) -> None:
    if not any(addition.names for addition in additions):
        skipped = [each for addition in additions for each in addition.preview.skipped]
        causes = [f" {label}: {reason}" for label, reason in skipped[:3]]
        raise Problem(f"No tool was chosen that can be added.{''.join(causes)}")


def _remember(additions: Sequence[Addition], proposal: Proposal | None) -> None:
    sources = {name: said for each in additions for name, said in each.preview.sources.items()}
    if proposal:
        Proposal.objects.filter(pk=proposal.pk).update(sources=sources)
    else:
        remember_sources(sources)
    for addition in additions:
        note_test(addition.service.upstream, addition.service.probe)
