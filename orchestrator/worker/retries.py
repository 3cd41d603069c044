"""Decide whether an attempt is retried, and after how long."""

import random

from orchestrator.executors import Attempt, AttemptStatus
from registry.policy.compiled import Tool

MAX_ATTEMPTS_WHILE_UNAVAILABLE = 3
MAX_ATTEMPTS = 10


def pause_before_retry(tool: Tool, attempts: list[Attempt]) -> float | None:
    """Return the seconds to wait before trying again, or None if the last attempt stands."""
    last = attempts[-1]
    if len(attempts) >= MAX_ATTEMPTS or not (tool.safe_to_repeat or last.turned_away):
        return None
    if last.token_refused and tool.auth and tool.auth.oauth:
        # A token can be revoked before its time, so one new token gets its chance.
        return 0 if sum(attempt.token_refused for attempt in attempts) == 1 else None
    failures = sum(attempt.status == AttemptStatus.UNAVAILABLE for attempt in attempts)
    still_tried = (
        last.status == AttemptStatus.UNAVAILABLE and failures < MAX_ATTEMPTS_WHILE_UNAVAILABLE
    )
    if not (still_tried or last.status == AttemptStatus.THROTTLED):
        return None
    backoff_s = tool.spec.orchestration.backoff.initial_ms / 1000 * 2 ** (len(attempts) - 1)
    # The jitter keeps callers that were turned away together from coming back together.
    return float(max(backoff_s, last.retry_after_s or 0) + random.uniform(0, backoff_s / 2))
