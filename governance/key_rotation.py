"""Encrypt every stored secret again, under the present master key."""

from collections.abc import Callable
from typing import Any

from django.db import models, transaction

from audit.log import Actor, Entry, record
from orchestrator.models import Call, LookUp
from plumbing import encryption
from plumbing.mcp import stdio_launches
from plumbing.notifications.models import Channel
from registry import keyed_digests
from registry.models import AccessToken, ConnectedAccount, Credential, DigestKey, Proposal
from registry.upstreams import credentials

# Each encrypted column, with what gives its row's context.
ENCRYPTED: dict[tuple[type[models.Model], str], Callable[[Any], str]] = {
    (Credential, "ciphertext"): lambda row: credentials.context(row.name, row.origin),
    (ConnectedAccount, "ciphertext"): lambda row: row.context,
    (Channel, "encrypted_url"): lambda row: row.context,
    (Channel, "encrypted_key"): lambda row: row.context,
    (Proposal, "encrypted_secrets"): lambda row: row.context,
    (Call, "encrypted_arguments"): str,
    (LookUp, "encrypted_target"): str,
    # This comes last, so that a process with only the new key cannot start until all else is done.
    (DigestKey, "ciphertext"): lambda row: keyed_digests.CONTEXT,
}


def encrypt_again(*, actor: Actor) -> int:
    """Encrypt each secret again, and return how many there were.

    This is safe while calls run, and safe to interrupt.
    """
    keyed_digests.digest_key()
    count = stdio_launches.encrypt_again()
    for (model, column), context_of in ENCRYPTED.items():
        rows = model._default_manager.exclude(**{column: ""}).order_by()
        for row in (rows.only(column) if model is Call else rows).iterator(200):
            old, context = getattr(row, column), context_of(row)
            new = encryption.encrypt(encryption.decrypt(old, context=context), context=context)
            count += rows.filter(pk=row.pk, **{column: old}).update(**{column: new})
    with transaction.atomic():
        # These are only a cache.
        AccessToken.objects.all().delete()
        record(Entry("master_key.rotated", actor, {"values": count}))
    return count
