"""Give and end a person's consent that a host acts for them."""

from datetime import timedelta
from typing import Any

from django.conf import settings
from django.db import transaction
from django.db.models import QuerySet
from django.utils import timezone
from oauth2_provider.models import AccessToken, Grant, RefreshToken

from audit.log import Actor, Entry, person_actor, record
from plumbing.errors import Forbidden
from registry.models import Consent, Host, Person
from registry.versions import policy_in_force


def agents_for(person: Person) -> list[str]:
    return policy_in_force().sign_in_agents(person.user_role) if person.is_admitted else []


def consent_of(person: Person, host: Any) -> Consent | None:
    """Return the consent that a token of this person and host stands on, if it still counts."""
    consent = (
        Consent.objects.in_force()
        .select_related("host")
        .filter(person=person, host_id=host.pk)
        .first()
    )
    return consent if consent and consent.agent in agents_for(person) else None


def lock_person(person_id: int) -> Person:
    """Let one transaction at a time issue or delete a person's tokens, and read them anew.

    The toolkit checks a code or a refresh token before it locks it, so two requests could use one.
    """
    return Person.objects.select_for_update(no_key=True).get(pk=person_id)


@transaction.atomic
def give(person: Person, host: Host, agent: str, *, destination: str) -> None:
    person = lock_person(person.pk)
    if agent not in agents_for(person):
        raise Forbidden("You may not use this agent.")
    if not Consent.objects.in_force().filter(person=person, host=host, agent=agent).exists():
        # A token does not name its agent, so older ones would gain this one.
        _delete(person, host, Grant, RefreshToken, AccessToken)
    now = timezone.now()
    ends_at = now + timedelta(days=settings.HOST_SIGN_IN_DAYS)
    terms = {"agent": agent, "destination": destination, "given_at": now, "ends_at": ends_at}
    consent, _ = Consent.objects.update_or_create(person=person, host=host, defaults=terms)
    record(_entry("host.connected", consent, person_actor(person.username)))


@transaction.atomic
def end(consents: QuerySet[Consent], why: str, *, actor: Actor) -> None:
    """End these consents. The next request with one of their tokens is refused."""
    now = timezone.now()
    for consent in (
        consents.filter(ends_at__gt=now).select_related("person", "host").order_by("person_id")
    ):
        lock_person(consent.person_id)
        if Consent.objects.filter(pk=consent.pk, ends_at__gt=now).update(ends_at=now):
            # Access tokens stay until they expire, so that the log can say whose was refused.
            _delete(consent.person, consent.host, Grant, RefreshToken)
            record(_entry("host.disconnected", consent, actor, reasons=[why]))


def _delete(person: Person, host: Host, *models: Any) -> None:
    for model in models:
        model.objects.filter(user=person, application_id=host.pk).delete()


def _entry(kind: str, consent: Consent, actor: Actor, **more: Any) -> Entry:
    host = consent.host
    detail = {"host": host.name, "client_id": host.client_id, "destination": consent.destination}
    return Entry(kind, actor, detail | more, agent=consent.agent, user=consent.person.username)
