"""End a grant, by a reviewer's click or because something that it rests on has changed."""

from collections.abc import Collection
from datetime import datetime
from typing import Any
from uuid import UUID

from django.db.models import Exists, OuterRef, Q, QuerySet
from django.utils import timezone

from approvals.models import Grant, GrantEnding
from approvals.queue import groups_of, is_own_task
from audit.log import SYSTEM, Actor, person_actor
from orchestrator.lifecycle import TaskTransaction, lock_task, sweep_tasks, transitions
from orchestrator.models import Call, State, Task
from plumbing import jsontext
from plumbing.errors import NotFound
from registry.models import Credential, Person
from registry.policy.binding_checks import credentials_named
from registry.policy.compiled import Policy
from registry.roles import DECIDE
from registry.upstreams.logins import accounts
from registry.versions import number_in_force, policy_version

# These take back what the grant has approved, if it has not been sent.
_VOIDING = (GrantEnding.REVOKED, GrantEnding.GIVER_LAPSED)
_WHY_HELD = "A grant had approved it, but no longer counts."


def binding(policy: Policy, tool_name: str, route_names: Collection[str]) -> str:
    """Digest the tool, its upstream, their stored credentials and the routes."""
    if not (tool := policy.tools.get(tool_name)):
        return ""
    named = [reference for _, reference, _ in credentials_named(tool.upstream)]
    names = {reference.secret for reference in (*named, *tool.fixed.credentials.values())}
    stored = Credential.objects.filter(name__in=names - {None}).values_list("name", "updated_at")
    routes = [
        route.model_dump(mode="json", exclude_defaults=True, exclude={"notify"})
        for route in filter(None, map(policy.routes.get, route_names))
    ]
    credentials = [(name, updated_at.timestamp()) for name, updated_at in stored]
    if tool.login and not tool.acts_as_user:
        credentials.append(("shared account", accounts.find(tool.login, None) or 0))
    return jsontext.digest([tool.digest, tool.upstream.document(), credentials, routes])


def visible_to(person: Person) -> QuerySet[Grant]:
    """Return a reviewer's own grants, and those on the routes that they share."""
    shared = Q(route_groups__overlap=groups_of(person))
    return Grant.objects.filter(shared | Q(person=person)).select_related("person", "call", "task")


def revoke(person: Person, grant_id: UUID) -> None:
    if not (grant := visible_to(person).filter(id=grant_id).first()):
        raise NotFound("There is no such grant.")
    with lock_task(task=grant.task_id, actor=person_actor(person.username)) as txn:
        end(txn, Grant.objects.get(id=grant_id), GrantEnding.REVOKED)


def end(txn: TaskTransaction, grant: Grant, why: GrantEnding, actor: Actor | None = None) -> None:
    """End a grant that was read under its task's lock. Ending it again changes nothing."""
    if not grant.ended_at:
        grant.ended_at, grant.ending = txn.now, why
        facts = {"grant": str(grant.id), "ending": why.value, "used": grant.used}
        txn.record(
            "grant.ended", txn.call(grant.call_id), actor=actor, **facts, reasons=[why.label]
        )
    grant.void |= why in _VOIDING
    grant.save(update_fields=["ended_at", "ending", "used", "void"])
    if grant.void:
        for call_id in grant.calls_let_through.filter(state=State.QUEUED).values_list("id"):
            transitions.void_approval(txn, txn.call(*call_id), f"{_WHY_HELD} {why.label}")


def in_force(txn: TaskTransaction) -> list[Grant]:
    """Return the task's grants, after ending those that have lapsed."""
    grants = list(txn.task.grants.filter(ended_at=None).select_related("person"))
    for grant in grants:
        if why := _lapse(grant, txn.task, txn.policy.version, txn.now):
            end(txn, grant, why, SYSTEM)
    return [grant for grant in grants if not grant.ended_at]


def end_lapsed() -> bool:
    """Record the end of every grant that has lapsed. No grant is used without its own check."""
    grants = list(Grant.objects.filter(ended_at=None).select_related("person", "task"))
    version, now = number_in_force() if grants else 0, timezone.now()

    def end_lapsed_grants(txn: TaskTransaction) -> None:
        in_force(txn)

    lapsed = {grant.task_id for grant in grants if _lapse(grant, grant.task, version, now)}
    return sweep_tasks(lapsed, end_lapsed_grants)


def end_all_restored(actor: Actor) -> None:
    for task_id in set(Grant.objects.filter(ended_at=None).values_list("task", flat=True)):
        with lock_task(task=task_id, actor=actor) as txn:
            for grant in txn.task.grants.filter(ended_at=None):
                end(txn, grant, GrantEnding.RESTORED)


def void_lapsed_grant(txn: TaskTransaction, call: Call, **_: Any) -> bool:
    """Say whether the grant that approved a call no longer counts, and if so hold it again."""
    if not call.grant_id:
        return False
    grant = txn.task.grants.select_related("person").filter(id=call.grant_id).first()
    if grant and not (grant.void or _giver_stands(grant, txn.task)):
        end(txn, grant, GrantEnding.GIVER_LAPSED)
    if is_void := grant is None or grant.void:
        # It may have been running when the grant ended, and have been queued again since.
        transitions.void_approval(txn, call, _WHY_HELD)
    return is_void


def void_grants_of(person_id: int, **_: Any) -> None:
    """End a person's lapsed grants at once, so that regaining a right revives none."""
    unsent = Call.objects.filter(task=OuterRef("task"), grant_id=OuterRef("id"), state=State.QUEUED)
    grants = Grant.objects.filter(Q(ended_at=None) | Exists(unsent), person=person_id, void=False)
    for grant in grants.select_related("person", "task"):
        if not _giver_stands(grant, grant.task):
            with lock_task(task=grant.task_id, actor=SYSTEM) as txn:
                end(txn, Grant.objects.get(id=grant.id), GrantEnding.GIVER_LAPSED)


def _lapse(grant: Grant, task: Task, version: int, now: datetime) -> GrantEnding | None:
    if not _giver_stands(grant, task):
        return GrantEnding.GIVER_LAPSED
    if grant.expires_at <= now:
        return GrantEnding.EXPIRED
    if task.closed_at:
        return GrantEnding.TASK_CLOSED
    if task.budget_from != grant.task_budget_from:
        return GrantEnding.TASK_RENEWED
    if not task.trusted or any(cleared > grant.created_at for cleared in task.cleared_at):
        return GrantEnding.UNTRUSTED
    # Every version is looked at, since a change that was soon undone ends it too.
    for number in range(min(grant.policy_version + 1, version), version + 1):
        if binding(policy_version(number), grant.tool, grant.route_names) != grant.binding:
            return GrantEnding.CHANGED
    if grant.policy_version < version:
        Grant.objects.filter(id=grant.id).update(policy_version=version)
    return None


def _giver_stands(grant: Grant, task: Task) -> bool:
    person = grant.person
    is_member = set(grant.route_groups) <= set(groups_of(person))
    return person.has_perm(DECIDE) and is_member and not is_own_task(person, task)
