"""Schedule the deliveries of one event to many receivers, with retries for each."""

import math
import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from typing import Any

from orchestrator.executors.base import Attempt, AttemptStatus
from orchestrator.executors.retry_rules import MAX_ATTEMPTS, backoff_s, may_send_again
from plumbing.http.outbound import Progress
from registry.policy.compiled import Tool

MAX_AT_ONCE = 25
# With the default backoff these take under ten seconds, which is all that a dead receiver costs.
MAX_FAILURES = 6
_FAILURES = (AttemptStatus.UNAVAILABLE, AttemptStatus.ERRORED)
# A request that ends at the deadline gets this long to say why.
_GRACE_S = 0.05


@dataclass(eq=False)
class Delivery:
    """A delivery is the event's way to one receiver."""

    url: str
    attempts: list[Attempt] = field(default_factory=list)
    # This is of the latest attempt, which may not have ended.
    progress: Progress = field(default_factory=Progress)
    not_before: float = 0
    started_at: float = 0

    @property
    def status(self) -> str:
        if self.progress.status and 200 <= self.progress.status < 300:
            return "delivered"
        return "failed" if all(each.turned_away for each in self.attempts) else "unknown"

    @property
    def shown_url(self) -> str:
        # A query often holds the receiver's token.
        return self.url.partition("?")[0]

    @property
    def cause(self) -> str:
        return self.attempts[-1].cause if self.attempts else ""

    def report(self) -> dict[str, Any]:
        return {
            "url": self.shown_url,
            "status": self.status,
            "http_status": self.progress.status,
            "attempts": len(self.attempts),
        }


class FanOut:
    """A fan-out makes a few deliveries at a time, and lets no receiver hold up the others.

    A delivery that waits to be retried takes no place. A slow one goes on, but gives its place up
    soon enough for every receiver to be tried in the first half of the time.
    """

    def __init__(
        self,
        tool: Tool,
        deliveries: list[Delivery],
        deadline: float,
        *,
        may_retry: Callable[[list[str]], bool],
    ) -> None:
        self._tool, self._deadline, self._may_retry = tool, deadline, may_retry
        # Retries join at the end, so first attempts come before them.
        self._waiting = list(deliveries)
        self._running: dict[Future[Attempt], Delivery] = {}
        rounds = math.ceil(len(deliveries) / MAX_AT_ONCE)
        self._place_s = (deadline - time.monotonic()) / 2 / rounds

    def run(self, post: Callable[[Delivery], Attempt]) -> None:
        threads = ThreadPoolExecutor(len(self._waiting))
        try:
            while (self._waiting or self._running) and time.monotonic() < self._deadline:
                for delivery in self._take_due():
                    delivery.progress, delivery.started_at = Progress(), time.monotonic()
                    self._running[threads.submit(post, delivery)] = delivery
                self._collect(self._next_chance() - time.monotonic())
            wait(self._running, _GRACE_S)
            self._collect(0)
        finally:
            # Each delivery ends by itself at the deadline.
            threads.shutdown(wait=False)
        for delivery in self._running.values():
            delivery.attempts.append(Attempt(AttemptStatus.TIMED_OUT, sent=delivery.progress.sent))

    def _places_held_until(self) -> list[float]:
        ends = (delivery.started_at + self._place_s for delivery in self._running.values())
        return [end for end in ends if end > time.monotonic()]

    def _take_due(self) -> list[Delivery]:
        free, now = MAX_AT_ONCE - len(self._places_held_until()), time.monotonic()
        due = [delivery for delivery in self._waiting if delivery.not_before <= now][:free]
        self._waiting = [delivery for delivery in self._waiting if delivery not in due]
        reasons = [f"{d.shown_url}: {d.attempts[-1].label}" for d in due if d.attempts]
        if reasons and not self._may_retry(reasons):
            return [delivery for delivery in due if not delivery.attempts]
        return due

    def _next_chance(self) -> float:
        """Return when another delivery could start, if none ends before."""
        if not self._waiting:
            return self._deadline
        held = self._places_held_until()
        place_free = min(held) if len(held) >= MAX_AT_ONCE else 0
        return min(self._deadline, max(place_free, min(d.not_before for d in self._waiting)))

    def _collect(self, timeout_s: float) -> None:
        if not self._running:
            time.sleep(max(0, timeout_s) if self._waiting else 0)
            return
        for future in wait(self._running, max(0, timeout_s), FIRST_COMPLETED).done:
            delivery = self._running.pop(future)
            delivery.attempts.append(future.result())
            if self._is_retried(delivery.attempts):
                delivery.not_before = time.monotonic() + backoff_s(self._tool, delivery.attempts)
                if delivery.not_before < self._deadline:
                    self._waiting.append(delivery)

    def _is_retried(self, attempts: list[Attempt]) -> bool:
        return (
            attempts[-1].status in (*_FAILURES, AttemptStatus.THROTTLED)
            and may_send_again(self._tool, attempts[-1])
            and len(attempts) < MAX_ATTEMPTS
            and sum(each.status in _FAILURES for each in attempts) < MAX_FAILURES
        )
