"""Digest text that may hold a secret, under a key without which a guess cannot be checked.

The key stays the same when the master key is rotated. Otherwise a write that was resent after a
rotation would have another digest, and look new.
"""

import functools
import hmac

from django.conf import settings

from plumbing import encryption
from registry.models import DigestKey

CONTEXT = "the digest key"


def keyed_digest(text: str) -> str:
    return hmac.digest(digest_key(), text.encode(), "sha256").hex()


@functools.cache
def digest_key() -> bytes:
    """Return the key, or raise CannotDecrypt if our master key is not the database's."""
    first = encryption.derive_key(settings.MASTER_KEY, "digest").hex()
    stored, _ = DigestKey.objects.get_or_create(
        pk=1, defaults={"ciphertext": encryption.encrypt(first, context=CONTEXT)}
    )
    return bytes.fromhex(encryption.decrypt(stored.ciphertext, context=CONTEXT))
