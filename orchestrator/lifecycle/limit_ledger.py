"""Keep the totals of the policy's limits: a row for each call, in the call's own transaction.

Room is taken only under the limit's lock, so racing calls see each other. Giving room back, and
checking a call that already has its room, need no lock.
"""

from collections.abc import Iterable
from datetime import datetime, timedelta
from decimal import Decimal
from uuid import UUID

from django.utils import timezone

from orchestrator.gate import Decision
from orchestrator.gate.types import LimitCharge, Standing
from orchestrator.masking.secrets import Secrets
from orchestrator.models import Call, LimitUse
from plumbing import jsontext
from plumbing.db.locks import lock
from plumbing.db.sql import execute, fetch
from plumbing.db.tables import Table
from plumbing.jsontext import UNROUNDED
from plumbing.text import clip, storable
from registry.keyed_digests import keyed_digest
from registry.policy.compiled import Limit
from registry.versions import policy_in_force

# A use is kept at least this long, so that a window which is made longer has something to count.
KEPT_FOR = timedelta(days=90)
_USES = Table(LimitUse)
_SUM = f"SELECT coalesce(sum(amount), 0) FROM {_USES.name} WHERE total = %s AND counts_from > %s"
_INSERT = (
    f'INSERT INTO {_USES.name} (call_id, "limit", since, total, label, user_id, amount, is_over, '
    "reserved_at, counts_from) VALUES (%s, %s, %s, %s, %s, %s, %s, %s, %s, %s)"
)


def total_of(limit: Limit, key: Iterable[str]) -> str:
    """Return the name of one of a limit's totals."""
    return keyed_digest(jsontext.dumps([limit.spec.name, limit.since, *key]))


def window_start(limit: Limit, now: datetime) -> datetime:
    return now - timedelta(seconds=limit.spec.window_s)


class LimitLedger:
    """A ledger serves one transaction."""

    def __init__(self, now: datetime, user_id: str) -> None:
        self._now, self._user_id = now, user_id
        self._locked: set[str] = set()
        # While its limit is locked, a total can only fall. So a turn need read it only once.
        self._used: dict[str, Decimal] = {}
        self._uses: dict[UUID, dict[str, LimitUse]] = {}

    def lock(self, limits: Iterable[Limit]) -> None:
        """Lock limits, in an order that all transactions share."""
        for name in sorted({limit.spec.name for limit in limits} - self._locked):
            lock(f"limit {name}")
            self._locked.add(name)

    def standing(self, call: Call, charge: LimitCharge) -> Standing:
        total, start = total_of(charge.limit, charge.key), window_start(charge.limit, self._now)
        own = self._uses_of(call).get(total)
        if own and own.amount == charge.amount:
            statement, values = f"{_SUM} AND id <> %s", [total, start, own.id]
            if charge.limit.spec.effect == "require_approval":
                # Those that came later and went over are held for it themselves.
                statement, values = f"{statement} AND NOT (is_over AND id > %s)", [*values, own.id]
            return Standing(fetch(statement, values)[0][0], own.is_over)
        self.lock([charge.limit])
        if total not in self._used:
            self._used[total] = fetch(_SUM, [total, start])[0][0]
        return Standing(UNROUNDED.subtract(self._used[total], own.amount if own else 0))

    def reserve(self, call: Call, decision: Decision) -> bool:
        """Make the call's rows say what the gate has just charged, and say whether it has any."""
        had = self._uses_of(call)
        wanted = {total_of(each.limit, each.key): each for each in decision.limit_charges}
        # What the target decides stays as it is until that has been read again.
        limits = decision.tool.limits if decision.tool and decision.awaits_target else []
        open_limits = {limit.spec.name for limit in limits if limit.reads_target}
        has_any = bool(wanted) or any(use.limit in open_limits for use in had.values())
        for total, use in had.items():
            charge = wanted.get(total)
            if charge and charge.amount == use.amount:
                del wanted[total]
                if charge.is_over != use.is_over:
                    _USES.update({"is_over": charge.is_over}, "id = %s", use.id)
                    use.is_over = charge.is_over
            elif use.limit not in open_limits:
                execute(f"DELETE FROM {_USES.name} WHERE id = %s", [use.id])
                self._forget(call)
        for total, charge in wanted.items():
            self._insert(call, total, charge)
        return has_any

    def release(self, call: Call) -> None:
        """Give back the room of a call that has ended unsent."""
        if call.uses_limits:
            execute(f"DELETE FROM {_USES.name} WHERE call_id = %s", [call.id])
            self._forget(call)

    def keep(self, call: Call) -> None:
        """Count a call that has ended from when it was sent."""
        if call.uses_limits:
            _USES.update({"counts_from": call.started_at}, "call_id = %s", call.id)
            self._forget(call)

    def _insert(self, call: Call, total: str, charge: LimitCharge) -> None:
        limit, label = charge.limit, Secrets().mask_text(clip(", ".join(charge.key), 2000))
        assert limit.spec.name in self._locked
        about = [call.id, limit.spec.name, limit.since, total, storable(clip(label, 200))]
        counted = [charge.amount, charge.is_over, self._now, LimitUse.NOT_ENDED]
        execute(_INSERT, [*about, self._user_id, *counted])
        self._uses.pop(call.id, None)
        if total in self._used:
            self._used[total] = UNROUNDED.add(self._used[total], charge.amount)

    def _uses_of(self, call: Call) -> dict[str, LimitUse]:
        if not call.uses_limits:
            return {}
        if call.id not in self._uses:
            self._uses[call.id] = {use.total: use for use in _USES.select("call_id = %s", call.id)}
        return self._uses[call.id]

    def _forget(self, call: Call) -> None:
        self._uses.pop(call.id, None)
        self._used.clear()


def delete_old_uses() -> None:
    now, old = timezone.now(), LimitUse.objects.filter(counts_from__lt=timezone.now() - KEPT_FOR)
    for limit in policy_in_force().limits.values():
        counted = {"since": limit.since, "counts_from__gt": window_start(limit, now)}
        old = old.exclude(limit=limit.spec.name, **counted)
    old.delete()
