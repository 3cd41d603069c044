"""Sign with the audit key, and keep the trusted keys and the last checkpoint.

They are kept outside the database, so that whoever controls it cannot rewrite the log.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from django.conf import settings
from django.utils import timezone

from audit.chain.hashes import is_signed, public_key_of, signed, stamp
from audit.chain.verification import Head
from plumbing.encryption import derive_key
from plumbing.private_files import write_private


def signing_key() -> Ed25519PrivateKey:
    return _derived(settings.AUDIT_KEY)


def public_key() -> str:
    return public_key_of(signing_key())


def trusted_keys() -> set[str]:
    path = _folder() / "old-keys"
    kept = path.read_text().split() if path.exists() else []
    # Without a key of its own, the log was signed under each earlier master key.
    signs_with_master = settings.AUDIT_KEY == settings.MASTER_KEY
    earlier = map(_derived, settings.OLD_MASTER_KEYS if signs_with_master else ())
    return {public_key(), *map(public_key_of, earlier), *settings.AUDIT_OLD_KEYS, *kept}


def keep_trusting(keys: Iterable[str]) -> None:
    listed = "\n".join(sorted({*trusted_keys(), *keys}))
    write_private(_folder() / "old-keys", listed, replace=True)


def statement(kind: str, **facts: Any) -> dict[str, Any]:
    return signed({"type": kind, **facts, "time": stamp(timezone.now())}, signing_key())


def vouches_for(said: dict[str, Any]) -> bool:
    try:
        return said["key"] in trusted_keys() and is_signed(said)
    except ValueError:
        return False


def known_head() -> Head | None:
    try:
        return Head.parse((_folder() / "checkpoint").read_text())
    except FileNotFoundError:
        return None


def remember(head: Head) -> None:
    write_private(_folder() / "checkpoint", str(head), replace=True)


def _derived(secret: str) -> Ed25519PrivateKey:
    return Ed25519PrivateKey.from_private_bytes(derive_key(secret, "audit signing"))


def _folder() -> Path:
    return Path(settings.AUDIT_FOLDER())
