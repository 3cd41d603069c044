"""What is kept outside the database, so that whoever controls that cannot rewrite the log."""

import os
import uuid
from pathlib import Path
from typing import Any

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from django.conf import settings
from django.utils import timezone

from audit.proof.chain import is_signed, public_key_of, signed, stamp
from audit.proof.verifying import Head
from plumbing.encryption import derive_key


def signing_key() -> Ed25519PrivateKey:
    return Ed25519PrivateKey.from_private_bytes(derive_key(settings.AUDIT_KEY, "audit signing"))


def trusted_keys() -> set[str]:
    return {public_key_of(signing_key()), *settings.AUDIT_OLD_KEYS}


def statement(kind: str, **facts: Any) -> dict[str, Any]:
    return signed({"type": kind, **facts, "time": stamp(timezone.now())}, signing_key())


def vouches_for(said: dict[str, Any]) -> bool:
    return said["key"] in trusted_keys() and is_signed(said)


def known_head() -> Head | None:
    try:
        return Head.parse(_file().read_text())
    except FileNotFoundError:
        return None


def remember(head: Head) -> None:
    draft = _file().with_suffix(f".{uuid.uuid4().hex}")
    with draft.open("w") as file:
        file.write(str(head))
        file.flush()
        os.fsync(file.fileno())
    draft.replace(_file())


def _file() -> Path:
    return Path(settings.AUDIT_FOLDER()) / "checkpoint"
