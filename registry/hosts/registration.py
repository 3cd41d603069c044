"""Decide which hosts may register themselves, add those that an admin names, and prune them."""

from datetime import timedelta
from typing import Any

from django.db import transaction
from django.utils import timezone
from oauth2_provider.models import clear_expired

from audit.log import Actor, Entry, record
from plumbing.text import clip, storable, visible
from registry.hosts import consents, redirects
from registry.models import Consent, Host, HostRegistration

MAX_METADATA_BYTES = 16 * 1024
_MAX_REDIRECTS = 20
_MAX_NAME_CHARS = 100
_UNUSED_KEPT_FOR = timedelta(days=1)
# A host remembers its client id, and its person sees an error if we have forgotten it.
_ENDED_KEPT_FOR = timedelta(days=180)


def accepted_metadata(given: dict[str, Any]) -> dict[str, Any]:
    """Return the part of a host's metadata that we go by, or raise ValueError with the cause.

    Real hosts list grants and redirects for every server that they may meet, and the toolkit would
    refuse them for the ones that we do not offer.
    """
    uris, grants = given.get("redirect_uris"), given.get("grant_types") or ["authorization_code"]
    if not (isinstance(uris, list) and 0 < len(uris) <= _MAX_REDIRECTS):
        raise ValueError(f"redirect_uris must list from 1 to {_MAX_REDIRECTS} addresses.")
    if not (isinstance(grants, list) and "authorization_code" in grants):
        raise ValueError("grant_types must include authorization_code.")
    rules, usable, faults = HostRegistration.current(), [], []
    for uri in uris:
        try:
            redirects.check_allowed(str(uri), rules)
            usable.append(uri)
        except ValueError as fault:
            faults.append(fault)
    if not usable:
        raise faults[0]
    name = " ".join(str(given.get("client_name") or "").split())
    return {
        "client_name": clip(visible(storable(name)), _MAX_NAME_CHARS),
        "redirect_uris": usable,
        "grant_types": ["authorization_code", "refresh_token"],
    }


def check_may_sign_in(host: Host, redirect_uri: str) -> None:
    """Raise ValueError if the rules have changed against a host since it registered itself."""
    if host.registration_source == Host.RegistrationSource.MANUAL:
        return
    rules = HostRegistration.current()
    by_request = host.registration_source == Host.RegistrationSource.DCR
    if not (rules.by_request if by_request else rules.by_document):
        raise ValueError("An admin has switched off the way in which this host registered itself.")
    redirects.check_allowed(redirect_uri, rules)


@transaction.atomic
def save_host(host: Host, *, actor: Actor) -> None:
    kind = "host.changed" if host.pk else "host.added"
    host.save()
    record(Entry(kind, actor, _facts(host)))


@transaction.atomic
def delete_host(host: Host, *, actor: Actor) -> None:
    consents.end(Consent.objects.filter(host=host), "Its host was removed.", actor=actor)
    record(Entry("host.removed", actor, _facts(host)))
    host.delete()


@transaction.atomic
def save_rules(rules: HostRegistration, *, actor: Actor) -> None:
    rules.save()
    detail = {name: getattr(rules, name) for name in ("by_request", "by_document", "destinations")}
    record(Entry("host.registration_changed", actor, detail))


def delete_old() -> None:
    """Delete dead tokens, and the hosts that registered themselves and that nobody uses."""
    now = timezone.now()
    clear_expired()
    Consent.objects.filter(ends_at__lt=now - _ENDED_KEPT_FOR).delete()
    unused = Host.objects.filter(consents=None, updated__lt=now - _UNUSED_KEPT_FOR)
    unused = unused.exclude(registration_source=Host.RegistrationSource.MANUAL)
    while ids := list(unused.values_list("pk", flat=True)[:500]):
        unused.filter(pk__in=ids).delete()


def _facts(host: Host) -> dict[str, Any]:
    return {"host": host.name, "client_id": host.client_id, "redirects": host.redirect_uris.split()}
