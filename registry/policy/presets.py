"""Define budgets for common kinds of agent. An operation that a preset does not need gets none."""

from typing import Any

_NOTHING = {"read": 0, "write": 0, "execute": 0, "admin": 0}

PRESETS: dict[str, dict[str, Any]] = {
    "retrieval": _NOTHING | {"read": 20},
    "research": _NOTHING | {"read": 30, "write": 2},
    "automated-processing": _NOTHING | {"read": 15, "write": 10, "hold_writes": True},
    "coding": _NOTHING | {"read": 10, "execute": 5},
}
