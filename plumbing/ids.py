"""Identifiers."""

import os
import time
from uuid import UUID


def new_id() -> UUID:
    """A version 7 UUID: unguessable, yet ordered by time, which keeps indexes compact."""
    raw = bytearray((time.time_ns() // 1_000_000).to_bytes(6) + os.urandom(10))
    raw[6] = raw[6] & 0x0F | 0x70
    raw[8] = raw[8] & 0x3F | 0x80
    return UUID(bytes=bytes(raw))
