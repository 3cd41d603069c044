"""The log, its chain, and the tables that follow from them."""

from audit.models.chain import Checkpoint, Cursor, Notice, Seal, Unsealed
from audit.models.log import Block, Event, Payload, Retention
from audit.models.watching import Alert, Incident, Objective, Tally

__all__ = [
    "Alert",
    "Block",
    "Checkpoint",
    "Cursor",
    "Event",
    "Incident",
    "Notice",
    "Objective",
    "Payload",
    "Retention",
    "Seal",
    "Tally",
    "Unsealed",
]
