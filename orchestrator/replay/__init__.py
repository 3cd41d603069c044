"""Running recorded calls through the gate under another policy, executing nothing."""

from orchestrator.replay.comparing import Verdicts, compare, count_calls

__all__ = ["Verdicts", "compare", "count_calls"]
