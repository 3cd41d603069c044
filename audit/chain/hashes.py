"""Compute the chain's hashes and signatures.

Exports depend on these, as `docs/reference/audit-export.md` defines them.
"""

import hashlib
import json
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

import rfc8785
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

HEADER = {"type": "header", "format": "callwarden-audit", "version": 1}
ARCHIVE_HEADER = {"type": "header", "format": "callwarden-audit-archive", "version": 1}
START = bytes(32)
# For an event's strings, small integers and ASCII keys this is RFC 8785, at a tenth of the cost.
_canonical = json.JSONEncoder(sort_keys=True, separators=(",", ":"), ensure_ascii=False).encode


def leaf_of(number: int, event: Mapping[str, Any]) -> bytes:
    return hashlib.sha256(_canonical({"number": number, "event": event}).encode()).digest()


def extended(head: bytes, leaf: bytes, part: str) -> bytes:
    return hashlib.sha256(head + leaf + part.encode()).digest()


def stamp(time: datetime) -> str:
    return time.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")


def public_key_of(key: Ed25519PrivateKey) -> str:
    return key.public_key().public_bytes_raw().hex()


def signed(statement: dict[str, Any], key: Ed25519PrivateKey) -> dict[str, Any]:
    statement = statement | {"key": public_key_of(key)}
    return statement | {"signature": key.sign(rfc8785.dumps(statement)).hex()}


def is_signed(line: Mapping[str, Any]) -> bool:
    """Say whether a line is signed by the key that it names. That key may still be untrusted."""
    statement = {name: value for name, value in line.items() if name != "signature"}
    key = Ed25519PublicKey.from_public_bytes(bytes.fromhex(line["key"]))
    try:
        key.verify(bytes.fromhex(line["signature"]), rfc8785.dumps(statement))
    except InvalidSignature:
        return False
    return True
