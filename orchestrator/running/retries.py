"""When an attempt may be repeated, and after how long."""

import random

from orchestrator.executors import Attempt, Verdict
from registry.policy.compiled import Tool

MAX_ATTEMPTS_WHILE_UNAVAILABLE = 3
MAX_ATTEMPTS = 10


def pause_before_retry(tool: Tool, attempts: list[Attempt]) -> float | None:
    """Seconds to wait before trying again, or None if the last attempt stands."""
    last = attempts[-1]
    if last.verdict == Verdict.UNAVAILABLE:
        failures = sum(attempt.verdict == Verdict.UNAVAILABLE for attempt in attempts)
        again = (
            tool.safe_to_repeat or last.turned_away
        ) and failures < MAX_ATTEMPTS_WHILE_UNAVAILABLE
    else:
        again = last.verdict == Verdict.THROTTLED
    if not again or len(attempts) >= MAX_ATTEMPTS:
        return None
    backoff_s = tool.spec.orchestration.backoff.initial_ms / 1000 * 2 ** (len(attempts) - 1)
    # The jitter keeps callers that were turned away together from coming back together.
    return float(max(backoff_s, last.retry_after_s or 0) + random.uniform(0, backoff_s / 2))
