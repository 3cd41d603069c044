"""Run recorded calls through the gate under another policy, executing nothing."""

from governance.replay.comparison import Comparison, compare, count_calls

__all__ = ["Comparison", "compare", "count_calls"]
