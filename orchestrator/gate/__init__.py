"""The gate: a pure function from (policy version, task state, call) to a decision with reasons."""

from orchestrator.gate.decide import decide
from orchestrator.gate.types import Decision, Hold, Proposal, TaskState

__all__ = ["Decision", "Hold", "Proposal", "TaskState", "decide"]
