"""Identifiers."""

import secrets
import time
from uuid import UUID


def new_id() -> UUID:
    """A version 7 UUID: unguessable, yet ordered by time, which keeps indexes compact."""
    milliseconds, rest = divmod(time.time_ns(), 1_000_000)
    # The fraction keeps ids from the same millisecond in order.
    fraction = rest * 4096 // 1_000_000
    return UUID(int=milliseconds << 80 | 7 << 76 | fraction << 64 | 2 << 62 | secrets.randbits(62))
