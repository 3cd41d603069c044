"""End what a person has connected, when they leave or their password is replaced."""

from typing import Any

from django.db import transaction

from audit.log import Actor
from orchestrator.lifecycle import people_tasks
from registry.hosts import consents
from registry.models import AllowedAgent, ConnectedAccount, Consent, Person
from registry.upstreams.logins import accounts, allowed_agents


def lock_out(person: Person, why: str, actor: Actor, **_: Any) -> None:
    if person.is_admitted:
        consents.end(Consent.objects.filter(person=person), why, actor=actor)
    else:
        disconnect(person, why, actor=actor)


@transaction.atomic
def disconnect(person: Person, why: str, *, actor: Actor) -> None:
    consents.end(Consent.objects.filter(person=person), why, actor=actor)
    accounts.delete(ConnectedAccount.objects.filter(person=person), why, actor=actor)
    allowed_agents.withdraw(AllowedAgent.objects.filter(person=person), actor=actor)


def update_tasks(**_: Any) -> None:
    """Do at once what the scheduler would do within seconds."""
    people_tasks.follow_people()
