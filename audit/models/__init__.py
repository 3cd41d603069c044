"""Define the log, its chain, and the tables that follow from them."""

from audit.models.calls import CallEntry, CallIndexCursor
from audit.models.chain import Checkpoint, Cursor, Notice, Seal, Unsealed
from audit.models.log import Block, Event, Payload, Retention
from audit.models.stats import Tally

__all__ = [
    "Block",
    "CallEntry",
    "CallIndexCursor",
    "Checkpoint",
    "Cursor",
    "Event",
    "Notice",
    "Payload",
    "Retention",
    "Seal",
    "Tally",
    "Unsealed",
]
