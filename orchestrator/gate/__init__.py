"""The gate: a pure function from (policy version, task state, call) to a decision with reasons."""

from orchestrator.gate.steps import decide, decide_built_in, open_batch
from orchestrator.gate.types import Decision, History, Hold, ProposedCall, TaskState

__all__ = [
    "Decision",
    "History",
    "Hold",
    "ProposedCall",
    "TaskState",
    "decide",
    "decide_built_in",
    "open_batch",
]
