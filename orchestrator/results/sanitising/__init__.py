"""Make a tool's output safe to show a model. Ordinary text comes through unchanged.

The patterns here catch only known tricks. The real defence is scope, trust tracking and approval.
"""

from orchestrator.results.sanitising.cleaner import Cleaner
from orchestrator.results.sanitising.notices import NOTICES

__all__ = ["NOTICES", "Cleaner"]
