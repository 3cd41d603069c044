"""Keep the totals that a policy's limits would have had, as a replay moves through time."""

import heapq
from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime, timedelta
from decimal import Decimal

from orchestrator.gate.types import LimitCharge, Standing
from orchestrator.lifecycle.limit_ledger import total_of, window_start
from orchestrator.models import LimitUse
from plumbing.jsontext import UNROUNDED
from registry.policy.compiled import Limit, Policy
from registry.versions import policy_in_force


class ReplayedTotals:
    """A limit that keeps a published one's totals starts with those. Any other starts from zero."""

    def __init__(self, policy: Policy, since: datetime) -> None:
        self._since, in_force = since, policy_in_force()
        self._used: dict[str, Decimal] = defaultdict(Decimal)
        # This is a heap of the amounts, by when each stops counting.
        self._counted: list[tuple[datetime, str, Decimal]] = []
        self._named_by: dict[str, Limit] = {}
        for name, limit in policy.limits.items():
            self._named_by[name] = (published := in_force.counting_like(limit.spec)) or limit
            if published:
                self._start_from(published, limit)

    def standing(self, at: datetime, charge: LimitCharge) -> Standing:
        if at < self._since:
            return Standing()
        while self._counted and self._counted[0][0] <= at:
            _, total, amount = heapq.heappop(self._counted)
            self._used[total] = UNROUNDED.subtract(self._used[total], amount)
            if not self._used[total]:
                del self._used[total]
        return Standing(self._used.get(self._total(charge), Decimal(0)))

    def count(
        self,
        charges: Iterable[LimitCharge],
        at: datetime,
        *,
        sent_at: datetime | None,
        ended_at: datetime | None,
    ) -> None:
        """Count a call that was admitted `at` this time."""
        for charge in charges if at >= self._since else ():
            until = ended_at or LimitUse.NOT_ENDED
            if sent_at:
                until = max(until, sent_at + timedelta(seconds=charge.limit.spec.window_s))
            self._add(self._total(charge), charge.amount, until)

    def _start_from(self, published: Limit, limit: Limit) -> None:
        earlier = LimitUse.objects.filter(
            limit=published.spec.name,
            since=published.since,
            reserved_at__lt=self._since,
            counts_from__gt=window_start(limit, self._since),
        )
        window = timedelta(seconds=limit.spec.window_s)
        for total, amount, start in earlier.values_list(
            "total", "amount", "counts_from"
        ).iterator():
            self._add(total, amount, start if start == LimitUse.NOT_ENDED else start + window)

    def _add(self, total: str, amount: Decimal, until: datetime) -> None:
        self._used[total] = UNROUNDED.add(self._used[total], amount)
        heapq.heappush(self._counted, (until, total, amount))

    def _total(self, charge: LimitCharge) -> str:
        return total_of(self._named_by[charge.limit.spec.name], charge.key)
