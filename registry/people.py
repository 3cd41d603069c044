"""Changes to people."""

from django.db import transaction
from django.dispatch import Signal
from django.http import HttpRequest

from audit.log import Actor, Entry, person_actor, record
from registry.models import Person, Proposal
from registry.proposals import propose
from registry.published import policy_in_force
from registry.roles import DECIDE

# Sent with a `person_id` once their rights or their sessions may have changed.
person_changed = Signal()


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
def save_person(
    person: Person, *, actor: Actor, password: str | None = None, accepted: bool = False
) -> Proposal | None:
    """Save a new or edited person. Without `password`, the present one stays.

    Under second-person review their groups stay too, and the change is returned as a proposal.
    """
    before = Person.objects.select_for_update().filter(pk=person.pk).first()
    if password or before is None:
        person.set_password(password or None)
    person.full_clean()
    wanted = person.groups
    if policy_in_force().spec.governance.four_eyes and not accepted:
        # Somebody who comes back as a reviewer joins their old groups anew.
        stays = before and (_reviews(before) or not _reviews(person))
        person.groups = before.groups if before and stays else []
    person.save()
    detail = {
        "before": before and _rights(before),
        "after": _rights(person),
        "password_set": bool(password),
    }
    record(Entry("person.changed" if before else "person.created", actor, detail))
    if before:
        transaction.on_commit(lambda: person_changed.send_robust(Person, person_id=person.pk))
    if set(wanted) == set(person.groups):
        return None
    return propose({"groups": person.groups}, {"groups": wanted}, actor=actor, member=person)


def _reviews(person: Person) -> bool:
    return person.has_perm(DECIDE)
