"""Changes to people."""

from django.db import transaction
from django.http import HttpRequest

from audit.log import Actor, Entry, person_actor, record
from registry.models import Person


def signed_in(request: HttpRequest) -> Person:
    """The person behind a request that has passed its permission check."""
    assert isinstance(request.user, Person)
    return request.user


def actor_of(request: HttpRequest) -> Actor:
    return person_actor(signed_in(request).username)


def _rights(person: Person) -> dict[str, object]:
    return {
        "username": person.username,
        "email": person.email,
        "roles": person.roles,
        "groups": person.groups,
        "active": person.is_active,
    }


@transaction.atomic
def save_person(person: Person, *, actor: Actor, password: str | None = None) -> None:
    """Save a new or edited person. Without `password`, the present one stays."""
    before = Person.objects.select_for_update().filter(pk=person.pk).first()
    if password or before is None:
        person.set_password(password or None)
    person.full_clean()
    person.save()
    detail = {
        "before": before and _rights(before),
        "after": _rights(person),
        "password_set": bool(password),
    }
    record(Entry("person.changed" if before else "person.created", actor, detail))
