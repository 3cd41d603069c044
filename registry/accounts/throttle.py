"""Slow down whoever guesses passwords, or registers hosts without end."""

import ipaddress
from datetime import timedelta

from django.db import transaction
from django.utils import timezone

from plumbing.db.locks import lock
from registry.keyed_digests import keyed_digest
from registry.models import SignInAttempt

WINDOW = timedelta(minutes=15)
# One address cannot lock a person out, as it is stopped long before their name is.
_PER_PAIR, _PER_ADDRESS, _PER_NAME = 5, 50, 100
_IPV6_SITE_BITS = 64
# A hosted program registers from a few addresses, once for each of its users.
_REGISTRATION, _HOSTS_PER_ADDRESS, _HOSTS_IN_ALL = "registration", 100, 1000


@transaction.atomic
def admit(username: str, address: str) -> bool:
    """Count an attempt, and say whether it may go on.

    It counts before the password is checked, so that parallel guesses count too.
    """
    lock("sign-in attempts")
    name, place = _keys(username, address)
    recent = SignInAttempt.objects.filter(at__gt=timezone.now() - WINDOW)
    if (
        recent.filter(name=name, place=place).count() >= _PER_PAIR
        or recent.filter(place=place).count() >= _PER_ADDRESS
        or recent.filter(name=name).count() >= _PER_NAME
    ):
        return False
    SignInAttempt.objects.create(name=name, place=place)
    return True


@transaction.atomic
def admit_registration(address: str) -> bool:
    lock("registration attempts")
    # With this, registering hosts uses up none of an address's tries at a password.
    place = f"{_REGISTRATION} {_network(address)}"
    recent = SignInAttempt.objects.filter(name=_REGISTRATION, at__gt=timezone.now() - WINDOW)
    if recent.filter(place=place).count() >= _HOSTS_PER_ADDRESS or recent.count() >= _HOSTS_IN_ALL:
        return False
    SignInAttempt.objects.create(name=_REGISTRATION, place=place)
    return True


def reset(username: str, address: str) -> None:
    name, place = _keys(username, address)
    SignInAttempt.objects.filter(name=name, place=place).delete()


def delete_old() -> None:
    SignInAttempt.objects.filter(at__lte=timezone.now() - WINDOW).delete()


def _keys(username: str, address: str) -> tuple[str, str]:
    """Return the name and the network to count by.

    The name is a digest, because people type their password into the wrong box.
    """
    return keyed_digest(username), _network(address)


def _network(address: str) -> str:
    try:
        parsed = ipaddress.IPv6Address(address)
    except ValueError:
        return address
    network = ipaddress.ip_network((int(parsed), _IPV6_SITE_BITS), strict=False)
    return str(parsed.ipv4_mapped or network)
