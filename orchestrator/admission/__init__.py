"""Admit a turn: one transaction decides its calls, reserves their budget and records them."""

from orchestrator.admission.turns import Submission, admit_turn

__all__ = ["Submission", "admit_turn"]
