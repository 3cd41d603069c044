"""Running recorded calls through the gate under another policy, executing nothing."""

from governance.replay.comparison import Verdicts, compare, count_calls

__all__ = ["Verdicts", "compare", "count_calls"]
