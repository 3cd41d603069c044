"""Decide whether an attempt is retried, and after how long."""

from orchestrator.executors import Attempt, AttemptStatus
from orchestrator.executors.retry_rules import MAX_ATTEMPTS, backoff_s, may_send_again
from registry.policy.compiled import Tool

MAX_ATTEMPTS_WHILE_UNAVAILABLE = 3


def pause_before_retry(tool: Tool, attempts: list[Attempt]) -> float | None:
    """Return the seconds to wait before trying again, or None if the last attempt stands."""
    last = attempts[-1]
    if len(attempts) >= MAX_ATTEMPTS or not may_send_again(tool, last):
        return None
    if last.has_new_token:
        # A token can be revoked before its time, so one new token gets its chance.
        return 0 if sum(attempt.token_refused for attempt in attempts) == 1 else None
    failures = sum(attempt.status == AttemptStatus.UNAVAILABLE for attempt in attempts)
    still_tried = (
        last.status == AttemptStatus.UNAVAILABLE and failures < MAX_ATTEMPTS_WHILE_UNAVAILABLE
    )
    return (
        backoff_s(tool, attempts) if still_tried or last.status == AttemptStatus.THROTTLED else None
    )
