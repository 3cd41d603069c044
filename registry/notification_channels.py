"""Save and test notification channels."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from django.conf import settings
from django.db import transaction

from audit.log import Actor, Entry, record
from plumbing import jsontext
from plumbing.encryption import CannotDecrypt
from plumbing.http.origins import origin
from plumbing.notifications import outbox
from plumbing.notifications.delivery import Item
from plumbing.notifications.models import Channel, Notification
from registry.keyed_digests import keyed_digest
from registry.models import Proposal
from registry.proposals import Snapshot, propose, review_is_on
from registry.roles import MANAGE_CHANNELS

_PLAIN_FIELDS = ("kind", "recipients", "is_default", "takes_alerts", "gather_s")


@transaction.atomic
def submit_channel(edited: Channel, *, url: str, key: str, actor: Actor) -> Proposal | None:
    """Save a new or edited channel, or under second-person review propose it.

    A blank `url` or `key` stays as it is.
    """
    secrets = {name: value for name, value in {"url": url, "key": key}.items() if value}
    wanted = _shown(edited) | ({"origin": origin(url)} if url else {})
    if not review_is_on():
        edited.pk = _save(edited.name, wanted, secrets, actor=actor).pk
        return None
    before = snapshot(edited.name)
    if wanted == before.shown and not secrets:
        return None
    return propose(
        Proposal.Kind.CHANNEL,
        before,
        wanted,
        actor=actor,
        permissions=[MANAGE_CHANNELS],
        name=edited.name,
        secrets=secrets,
    )


def snapshot(name: str) -> Snapshot:
    if (channel := Channel.objects.filter(name=name).first()) is None:
        return Snapshot({})
    secrets = [channel.encrypted_url, channel.encrypted_key]
    # The values count and not their ciphertexts, which a new master key changes.
    with suppress(CannotDecrypt):
        secrets = [ciphertext and channel.decrypt(ciphertext) for ciphertext in secrets]
    return Snapshot(_shown(channel), keyed_digest(jsontext.dumps(secrets)))


def carry_out(proposal: Proposal, actor: Actor) -> None:
    _save(proposal.name, proposal.after, proposal.secrets(), actor=actor)


def send_test(channel: Channel, *, actor: Actor) -> Notification:
    """Record the test for good, and only then send it."""
    with transaction.atomic(durable=True):
        record(Entry("channel.tested", actor, {"name": channel.name, **channel.receiver}))
    link = f"{settings.PUBLIC_URL}/"
    item = Item("test", "A test from Callwarden", "This channel works.", link, {})
    return outbox.send_now(channel, item)


def _shown(channel: Channel) -> dict[str, Any]:
    return {**{name: getattr(channel, name) for name in _PLAIN_FIELDS}, "origin": channel.origin}


def _save(
    name: str, wanted: Mapping[str, Any], secrets: Mapping[str, str], *, actor: Actor
) -> Channel:
    channel = Channel.objects.select_for_update(no_key=True).filter(name=name).first()
    channel = channel or Channel(name=name)
    changed = [field for field in _PLAIN_FIELDS if getattr(channel, field) != wanted[field]]
    for field in changed:
        setattr(channel, field, wanted[field])
    channel.set_secrets(**secrets)
    channel.save()
    detail = {"name": name, "changed": [*changed, *secrets], **channel.receiver}
    record(Entry("channel.saved", actor, detail))
    return channel
