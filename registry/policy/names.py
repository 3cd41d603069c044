"""Derive the names that providers accept, and match names against patterns."""

import functools
import hashlib
import re

import re2

BUILT_IN_PREFIX = "callwarden_"
_FITS_THE_WIRE = re.compile(r"[A-Za-z_][A-Za-z0-9_-]{0,63}")


def wire_name(name: str) -> str:
    """Return a name that every provider accepts.

    It depends on `name` alone, so it never changes.
    """
    if _FITS_THE_WIRE.fullmatch(name):
        return name
    readable = name.replace(".", "__")
    reversible = "___" not in readable and "__" not in name
    if reversible and _FITS_THE_WIRE.fullmatch(readable):
        return readable
    stem = re.sub(r"^(?=[0-9-])|[^A-Za-z0-9_-]", "_", name)[:55]
    return f"{stem}_{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def batch_name(name: str) -> str:
    return f"{name}_batch"


@functools.lru_cache(maxsize=65_536)
def matches(pattern: str, name: str) -> bool:
    """Say whether `name` fits `pattern`, in which only `*` is special."""
    if "*" not in pattern:
        return pattern == name
    expression = ".*".join(re2.escape(part) for part in pattern.split("*"))
    return re2.fullmatch(f"(?s){expression}", name) is not None


def matches_any(patterns: list[str], name: str) -> bool:
    return any(matches(pattern, name) for pattern in patterns)
