"""API keys for agents and tokens for people."""

import hashlib
import secrets
from datetime import datetime

from django.db import transaction
from django.utils import timezone

from audit.log import Actor, Entry, record
from plumbing.problems import NotFound
from plumbing.tables import Table
from plumbing.text import suggestion
from registry.models import Agent, Key, Person
from registry.published import policy_in_force

_KEYS = Table(Key)


def _digest(secret: str) -> str:
    # A key is 256 random bits, so a slow hash would add nothing.
    return hashlib.sha256(secret.encode()).hexdigest()


def agent_names() -> list[str]:
    """Agents that can be given a key. One that is only in the draft can use it once published."""
    return sorted({*Agent.objects.values_list("name", flat=True), *policy_in_force().agents})


@transaction.atomic
def create_key(
    owner: str | Person, *, actor: Actor, label: str = "", expires_at: datetime | None = None
) -> str:
    """Make a key for an agent, by name, or a person. This is the only time that it is seen."""
    key = Key(label=label, expires_at=expires_at)
    if isinstance(owner, Person):
        key.person, secret = owner, f"cwp_{secrets.token_hex(32)}"
    elif owner in (names := agent_names()):
        key.agent, secret = owner, f"cwk_{secrets.token_hex(32)}"
    else:
        raise NotFound(f'There is no agent "{owner}".{suggestion(owner, names)}')
    key.prefix, key.digest = secret[:12], _digest(secret)
    key.save()
    record(key_entry("key.created", key, actor))
    return secret


@transaction.atomic
def revoke_key(key: Key, *, actor: Actor) -> None:
    if Key.objects.filter(pk=key.pk, revoked_at=None).update(revoked_at=timezone.now()):
        record(key_entry("key.revoked", key, actor))


def find_key(secret: str) -> Key | None:
    return next(iter(_KEYS.select("digest = %s", _digest(secret))), None)


def key_entry(kind: str, key: Key, actor: Actor) -> Entry:
    detail = {
        "key": key.prefix,
        "owner": key.owner,
        "label": key.label,
        "expires_at": key.expires_at and key.expires_at.isoformat(),
    }
    return Entry(kind, actor, detail, agent=key.agent)
