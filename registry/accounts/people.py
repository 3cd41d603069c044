"""Create and change people."""

from typing import Any

from django.contrib.auth.hashers import make_password
from django.db import transaction
from django.dispatch import Signal
from django.http import HttpRequest

from audit.log import Actor, Entry, person_actor, record
from registry.keyed_digests import keyed_digest
from registry.models import Person, Proposal
from registry.proposals import Snapshot, person_behind, propose, review_is_on, void_lost_rights
from registry.roles import DECIDE, MANAGE_PEOPLE

# This is sent with a `person_id` once their rights or their sessions may have changed.
person_changed = Signal()
# This is sent with a `person`, `why` and an `actor`, in the transaction that deactivates them or
# replaces their password. What they had signed in to must end.
person_locked_out = Signal()

# What events and proposals call each field.
_FIELDS = {
    "username": "username",
    "email": "email",
    "roles": "roles",
    "groups": "groups",
    "user_role": "user_role",
    "active": "is_active",
}


def signed_in(request: HttpRequest) -> Person:
    """Return the person behind a request that has passed its permission check."""
    assert isinstance(request.user, Person)
    return request.user


def actor_of(request: HttpRequest) -> Actor:
    return person_actor(signed_in(request).username)


@transaction.atomic
def save_person(person: Person, *, actor: Actor, password: str | None = None) -> Proposal | None:
    """Save a new or edited person at once. Without `password`, the present one stays.

    Under second-person review, joining a group is returned as a proposal.
    """
    is_reviewed, before = review_is_on(), _stored(person)
    if password or before is None:
        person.set_password(password or None)
    person.full_clean()
    wanted = person.groups
    if is_reviewed:
        # Somebody who comes back as a reviewer joins their old groups anew.
        stays = before and (before.has_perm(DECIDE) or not person.has_perm(DECIDE))
        person.groups = _kept(before.groups, wanted) if before and stays else []
    _save(person, actor=actor, password_set=bool(password))
    if set(wanted) == set(person.groups):
        return None
    return _propose(person.username, {"groups": wanted}, member=person, actor=actor)


@transaction.atomic
def submit_person(edited: Person, *, actor: Actor, password: str = "") -> Proposal | None:
    """Save a person for the console.

    Under second-person review, only what they lose and one's own password are saved at once. The
    rest is returned as a proposal.
    """
    if not review_is_on():
        return save_person(edited, actor=actor, password=password)
    person, wanted = _stored(edited), _rights(edited)
    secrets = {"password": make_password(password)} if password else {}
    if person is None:
        return _propose(edited.username, wanted, member=None, actor=actor, secrets=secrets)
    had, is_own_password = _rights(person), bool(password) and person == person_behind(actor)
    person.roles = _kept(person.roles, edited.roles)
    person.groups = _kept(person.groups, edited.groups)
    person.is_active = person.is_active and edited.is_active
    if is_own_password:
        person.password = secrets.pop("password")
    if is_own_password or _rights(person) != had:
        _save(person, actor=actor, password_set=is_own_password)
    gained = {key: wanted[key] for key, now in _rights(person).items() if _differ(now, wanted[key])}
    if not (gained or secrets):
        return None
    return _propose(person.username, gained, member=person, actor=actor, secrets=secrets)


def snapshot(name: str) -> Snapshot:
    if (person := Person.objects.filter(username=name).first()) is None:
        return Snapshot({})
    # Proposals from before there were user roles must still fit.
    rights = {key: now for key, now in _rights(person).items() if now or key != "user_role"}
    # Whoever has set their password since could use whatever they are about to gain.
    return Snapshot(rights, keyed_digest(f"{person.pk} {person.password}"))


def carry_out(proposal: Proposal, actor: Actor) -> None:
    person = proposal.member or Person(password=make_password(None))
    for key in _FIELDS.keys() & proposal.after.keys():
        setattr(person, _FIELDS[key], proposal.after[key])
    secrets = proposal.secrets()
    person.password = secrets.get("password", person.password)
    person.full_clean()
    _save(person, actor=actor, password_set="password" in secrets)


def _propose(
    name: str,
    after: dict[str, Any],
    *,
    member: Person | None,
    actor: Actor,
    secrets: dict[str, str] | None = None,
) -> Proposal:
    return propose(
        Proposal.Kind.PERSON,
        snapshot(name),
        after,
        actor=actor,
        permissions=[MANAGE_PEOPLE],
        name=name,
        member=member,
        secrets=secrets,
    )


def _save(person: Person, *, actor: Actor, password_set: bool) -> None:
    before = _stored(person)
    person.save()
    detail = {
        "before": before and _rights(before),
        "after": _rights(person),
        "password_set": password_set,
    }
    record(Entry("person.changed" if before else "person.created", actor, detail))
    if before:
        void_lost_rights(person, actor=actor)
        if password_set or not person.is_admitted:
            lock_out(person, actor=actor)
        transaction.on_commit(lambda: person_changed.send_robust(Person, person_id=person.pk))


def lock_out(person: Person, *, actor: Actor) -> None:
    why = "Their password was changed." if person.is_admitted else "They may no longer sign in."
    person_locked_out.send(Person, person=person, why=why, actor=actor)


def _stored(person: Person) -> Person | None:
    return Person.objects.select_for_update().filter(pk=person.pk).first()


def _rights(person: Person) -> dict[str, Any]:
    return {key: getattr(person, field) for key, field in _FIELDS.items()}


def _kept(had: list[str], wanted: list[str]) -> list[str]:
    return [name for name in had if name in wanted]


def _differ(one: Any, other: Any) -> bool:
    """Say whether two values differ, ignoring the order of roles and groups."""
    return set(one) != set(other) if isinstance(one, list) else bool(one != other)
