"""Encrypt and authenticate values under the installation's master key."""

import base64
import functools
import os
from contextlib import suppress

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from django.conf import settings

_NONCE_BYTES = 12


class CannotDecrypt(Exception):
    """The value was altered, or was encrypted under another key or for another context."""


@functools.cache
def derive_key(master_key: str, purpose: str) -> bytes:
    return HKDF(SHA256(), length=32, salt=None, info=purpose.encode()).derive(master_key.encode())


def _cipher(master_key: str) -> AESGCM:
    return AESGCM(derive_key(master_key, "encryption"))


def encrypt(plain: str, *, context: str) -> str:
    """Encrypt a value.

    `context` says what the value is for. It decrypts under that context alone.
    """
    nonce = os.urandom(_NONCE_BYTES)
    ciphertext = _cipher(settings.MASTER_KEY).encrypt(nonce, plain.encode(), context.encode())
    return base64.b64encode(nonce + ciphertext).decode()


def decrypt(token: str, *, context: str) -> str:
    for key in (settings.MASTER_KEY, *settings.OLD_MASTER_KEYS):
        with suppress(InvalidTag, ValueError):
            raw = base64.b64decode(token)
            nonce, ciphertext = raw[:_NONCE_BYTES], raw[_NONCE_BYTES:]
            return _cipher(key).decrypt(nonce, ciphertext, context.encode()).decode()
    raise CannotDecrypt(
        "A stored value does not decrypt. Every process needs the same CALLWARDEN_MASTER_KEY."
    )
