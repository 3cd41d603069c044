"""Keep which agents' keys may use a person's connected accounts.

A key's holder can name anybody as its user, so naming somebody must not be enough.
"""

from django.db import transaction
from django.db.models import QuerySet

from audit.log import Actor, Entry, person_actor, record
from plumbing.errors import Conflict
from registry.draft import lock_draft
from registry.models import AllowedAgent, Person
from registry.versions import policy_in_force


def person_allowing(agent: str, username: str) -> int | None:
    allowed = AllowedAgent.objects.filter(agent=agent, person__username=username)
    return allowed.values_list("person", flat=True).first()


@transaction.atomic
def allow(person: Person, agent: str) -> None:
    # Otherwise a later agent of this name would inherit it.
    lock_draft()
    if agent not in policy_in_force().agents:
        raise Conflict("This agent has been removed.")
    allowed, is_new = AllowedAgent.objects.get_or_create(person=person, agent=agent)
    if is_new:
        record(_entry("account.agent_allowed", allowed, person_actor(person.username)))


@transaction.atomic
def withdraw(allowed: QuerySet[AllowedAgent], *, actor: Actor) -> None:
    for each in allowed.select_for_update(of=["self"]).select_related("person"):
        record(_entry("account.agent_withdrawn", each, actor))
        each.delete()


def _entry(kind: str, allowed: AllowedAgent, actor: Actor) -> Entry:
    return Entry(kind, actor, agent=allowed.agent, user=allowed.person.username)
