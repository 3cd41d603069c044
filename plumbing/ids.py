"""Make ids that are ordered by time. Released migrations import this module."""

import secrets
import time
from datetime import UTC, datetime
from uuid import UUID


def new_id() -> UUID:
    """Return a version 7 UUID.

    It is unguessable, yet ordered by time, which keeps indexes compact.
    """
    milliseconds, rest = divmod(time.time_ns(), 1_000_000)
    # The fraction keeps ids from the same millisecond in order.
    fraction = rest * 4096 // 1_000_000
    return UUID(int=milliseconds << 80 | 7 << 76 | fraction << 64 | 2 << 62 | secrets.randbits(62))


def first_id_at(when: datetime) -> UUID:
    """Return the smallest id that can be made from then on, to compare a key with a time."""
    return UUID(int=int(when.timestamp() * 1000) << 80)


def time_of(made: UUID) -> datetime:
    return datetime.fromtimestamp((made.int >> 80) / 1000, UTC)
