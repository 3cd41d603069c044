"""Read the running totals of the published limits, for reviewers and other staff."""

from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from django.db.models import Count, Max, Q, QuerySet, Sum
from django.utils import timezone

from approvals.comparison import Comparison
from orchestrator.lifecycle.limit_ledger import window_start
from orchestrator.models import Call, LimitUse
from plumbing.jsontext import UNROUNDED, digits
from registry.policy.compiled import Limit, Policy
from registry.policy.limit_sentences import describe_limit

# A total is near its limit from this share on.
NEAR = Decimal("0.8")


@dataclass(frozen=True)
class Total:
    """This is one of a limit's totals, as it stands now."""

    limit: Limit
    name: str
    key: str
    used: Decimal
    # Of `used`, this much belongs to calls that have not ended, and this much to the given calls.
    pending: Decimal
    own: Decimal
    calls: int

    @property
    def sentence(self) -> str:
        return describe_limit(self.limit.spec)

    @property
    def share(self) -> float:
        return float(self.used / self.limit.spec.max) if self.limit.spec.max else 1.0

    @property
    def is_over(self) -> bool:
        return self.used > self.limit.spec.max

    @property
    def others_pending(self) -> Decimal:
        return max(Decimal(0), UNROUNDED.subtract(self.pending, self.own))


def totals_with(policy: Policy, calls: Iterable[Call]) -> list[Total]:
    """Return the totals that these calls count towards."""
    if not (ids := [call.id for call in calls if call.uses_limits]):
        return []
    own = list(LimitUse.objects.filter(call_id__in=ids).values_list("limit", "total").distinct())
    return [
        total
        for name, limit in policy.limits.items()
        if (names := [total for its_limit, total in own if its_limit == name])
        for total in _totals(limit, _sums(limit, ids).filter(total__in=names))
    ]


def warn_of_limits(policy: Policy, table: Comparison) -> None:
    """Mark the rows that a limit holds, each with the running total."""
    rows = {row.call.id: row for row in table.rows}
    totals = {t.name: t for t in totals_with(policy, (row.call for row in table.rows))}
    over = LimitUse.objects.filter(call_id__in=rows if totals else [], is_over=True)
    for call_id, name in over.values_list("call_id", "total"):
        if total := totals.get(name):
            spec = total.limit.spec
            used = f"{digits(total.used)} of {digits(spec.max)}"
            rows[call_id].warnings.append(f"{spec.name} stands at {used}")


def largest(limit: Limit, most: int, *, holding: str = "") -> list[Total]:
    """Return a limit's largest totals, or those whose key holds a text."""
    return _totals(limit, _sums(limit).filter(key__icontains=holding)[:most])


def count_near(limit: Limit) -> int:
    return _sums(limit).filter(used__gte=limit.spec.max * NEAR).count()


def _sums(limit: Limit, call_ids: Iterable[Any] = ()) -> QuerySet[Any]:
    counted = LimitUse.objects.filter(
        limit=limit.spec.name,
        since=limit.since,
        counts_from__gt=window_start(limit, timezone.now()),
    )
    sums: QuerySet[Any] = counted.values("total").annotate(
        key=Max("label"),
        used=Sum("amount"),
        pending=Sum("amount", filter=Q(counts_from=LimitUse.NOT_ENDED), default=0),
        own=Sum("amount", filter=Q(call_id__in=call_ids), default=0),
        calls=Count("id"),
    )
    return sums.order_by("-used", "total")


def _totals(limit: Limit, rows: Iterable[dict[str, Any]]) -> list[Total]:
    return [Total(limit, row.pop("total"), **row) for row in rows]
