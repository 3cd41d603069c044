"""Say when a request may go out again, and after how long a pause."""

import random
from http import HTTPStatus

from orchestrator.executors.base import Attempt
from registry.policy.compiled import Tool

MAX_ATTEMPTS = 10


def may_send_again(tool: Tool, last: Attempt) -> bool:
    """Say whether another attempt would keep the promise that a write is sent at most once.

    Its exceptions are exactly a 429 and a 401. Other proof that nothing happened is not enough.
    """
    is_exception = last.token_refused or last.http_status == HTTPStatus.TOO_MANY_REQUESTS
    return tool.safe_to_repeat or not last.sent or (last.no_effect and is_exception)


def backoff_s(tool: Tool, attempts: list[Attempt]) -> float:
    doubled_s = tool.spec.orchestration.backoff.initial_ms / 1000 * 2 ** (len(attempts) - 1)
    # The jitter keeps callers that were turned away together from coming back together.
    return float(max(doubled_s, attempts[-1].retry_after_s or 0) + random.uniform(0, doubled_s / 2))
