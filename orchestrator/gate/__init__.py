"""Decide whether a call is allowed, held or refused.

The gate is a pure function of the policy version, the task's state and the call. `steps.py` has its
steps in order.
"""

from orchestrator.gate.steps import decide, decide_built_in, open_batch
from orchestrator.gate.types import Decision, History, Hold, ProposedCall, Target, TaskState

__all__ = [
    "Decision",
    "History",
    "Hold",
    "ProposedCall",
    "Target",
    "TaskState",
    "decide",
    "decide_built_in",
    "open_batch",
]
