"""Making a tool's output safe to show a model. Ordinary text comes through unchanged.

The patterns here are a tripwire, not the defence: that is scope, trust tracking and approval.
"""

from orchestrator.sanitising.cleaner import Cleaner
from orchestrator.sanitising.secrets import MASK, Secrets

__all__ = ["MASK", "Cleaner", "Secrets"]
