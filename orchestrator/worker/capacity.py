"""Decide whether a call may start now, by its upstream's limits and circuit breaker."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from uuid import UUID

from django.db import transaction

from orchestrator.executors import Attempt, probes
from orchestrator.models import LOST_WORKER, Call, LookUp, State, UpstreamState
from orchestrator.models.queries import IS_PLAIN, state_in
from plumbing.db.sql import execute, fetch
from plumbing.db.tables import Table
from plumbing.text import storable
from registry.policy.spec import UpstreamSpec

BREAKER_FAILURES = 5
BREAKER_OPEN = timedelta(seconds=5)
# A job waits at most this long for its slot. It must exceed the time between two offers of a
# parked call.
_MAX_SLOT_WAIT_S = 0.3

_STATES = Table(UpstreamState)
_key = UpstreamState.key_of
_CALLS, _LOOK_UPS = Call._meta.db_table, LookUp._meta.db_table
# This process has noted that these upstreams answer, so later calls need not write it again.
_answered: set[str] = set()


@dataclass(frozen=True)
class Slot:
    """A slot lets a call start after `wait_s`.

    With `down`, the circuit breaker turns it away instead.
    """

    wait_s: float = 0
    down: bool = False


def take_slot(
    upstream: UpstreamSpec,
    now: datetime,
    failing: list[str],
    call_id: UUID,
    *,
    may_probe: bool = True,
) -> Slot | None:
    """Take a slot, or return None if the call must be parked.

    Where there is a limit, this holds the upstream's lock until the transaction ends.
    """
    if not (upstream.max_concurrency or upstream.calls_per_second or _key(upstream) in failing):
        return Slot()
    state = _lock(upstream)
    if state.open_until and (state.open_until > now or not may_probe):
        return Slot(down=True)
    if _is_full(upstream, now, call_id):
        return None
    wait_s = _wait_for_rate_limit(upstream, state, now, _MAX_SLOT_WAIT_S)
    if wait_s is None:
        return None
    if state.open_until:
        # This call probes for recovery. The others are turned away while it does.
        _STATES.update({"open_until": now + BREAKER_OPEN}, "key = %s", state.key)
    return Slot(wait_s)


def has_room(upstream: UpstreamSpec, now: datetime, call_id: UUID) -> bool:
    """Say whether a call could start about now. This takes no slot."""
    soon = now + timedelta(seconds=_MAX_SLOT_WAIT_S)
    booked = UpstreamState.objects.filter(key=_key(upstream), next_slot__gt=soon)
    return not ((upstream.calls_per_second and booked.exists()) or _is_full(upstream, now, call_id))


def _is_full(upstream: UpstreamSpec, now: datetime, call_id: UUID) -> bool:
    """Say whether other calls, and their look-ups, take up all of an upstream's room."""
    if not upstream.max_concurrency:
        return False
    # DISTINCT counts a batch that was sent whole as one request: its items share a start time.
    [(count,)] = fetch(
        f"SELECT (SELECT count(DISTINCT (coalesce(batch_id, id), started_at)) FROM {_CALLS} "
        f"WHERE {state_in(State.RUNNING)} AND {IS_PLAIN} AND upstream = %(name)s "
        "AND worker <> %(lost)s AND answered_lease <> lease AND deadline > %(now)s) + "
        f"(SELECT count(*) FROM {_LOOK_UPS} AS look_up JOIN {_CALLS} ON id = call_id "
        "WHERE look_up.upstream = %(name)s AND busy_until > %(now)s AND id <> %(call)s "
        f"AND {state_in(State.QUEUED)} AND NOT parked)",
        {"name": upstream.name, "lost": LOST_WORKER, "now": now, "call": call_id},
    )
    return bool(count >= upstream.max_concurrency)


def breaker_is_open(upstream: UpstreamSpec, now: datetime) -> bool:
    return UpstreamState.objects.filter(key=_key(upstream), open_until__gt=now).exists()


def take_retry_slot(upstream: UpstreamSpec, at: datetime, patience_s: float) -> float | None:
    """Return the further wait for a retry that is planned for `at`, or None if it is too long."""
    return (
        _wait_for_rate_limit(upstream, _lock(upstream), at, patience_s)
        if upstream.calls_per_second
        else 0
    )


def reserve_drift_event(upstream: UpstreamSpec, now: datetime, every: timedelta) -> bool:
    """Claim the right to log a drift check, which one check at an address gets in each period."""
    state, _ = UpstreamState.objects.get_or_create(key=_key(upstream))
    due = UpstreamState.objects.filter(key=state.key).exclude(check_recorded_at__gt=now - every)
    return bool(due.update(check_recorded_at=now))


def report_health(upstream: UpstreamSpec, now: datetime, failing: list[str], last: Attempt) -> None:
    """Keep a call's error for staff, and feed the circuit breaker.

    That opens when several calls in a row find the upstream down.
    """
    key, down, error = _key(upstream), last.upstream_is_down, last.upstream_error
    if error:
        needs_call = not probes.can_disprove(upstream, last)
        execute(
            f"INSERT INTO {_STATES.name} AS had "
            "(key, failures, error, error_at, error_stands, error_needs_call) "
            "VALUES (%(key)s, 0, %(error)s, %(now)s, true, %(needs_call)s) ON CONFLICT (key) "
            "DO UPDATE SET error = %(error)s, error_at = %(now)s, error_stands = true, "
            "error_needs_call = %(needs_call)s OR (had.error_stands AND had.error_needs_call)",
            {"key": key, "error": storable(error), "now": now, "needs_call": needs_call},
        )
    if down:
        execute(
            f"UPDATE {_STATES.name} SET failures = failures + 1, "
            "open_until = CASE WHEN failures + 1 >= %s THEN %s::timestamptz END WHERE key = %s",
            [BREAKER_FAILURES, now + BREAKER_OPEN, key],
        )
    elif down is not None and key in failing:
        state = {"failures": 0, "open_until": None, "error_stands": bool(error)}
        _STATES.update(state, "key = %s", key)
    if down is False and key not in _answered:
        execute(
            f"INSERT INTO {_STATES.name} (key, failures, has_answered) VALUES (%s, 0, true) "
            "ON CONFLICT (key) DO UPDATE SET has_answered = true",
            [key],
        )
        transaction.on_commit(lambda: _answered.add(key))


def report_look_up(
    upstream: UpstreamSpec, now: datetime, failing: list[str], last: Attempt
) -> None:
    """Report a look-up like a call, except that a good one only closes a breaker that has opened.

    Otherwise the read before each write would keep the breaker shut, however often the writes fail.
    """
    opened = UpstreamState.objects.filter(key=_key(upstream), open_until__isnull=False)
    if (
        last.upstream_is_down
        or last.upstream_error
        or (_key(upstream) in failing and opened.exists())
    ):
        report_health(upstream, now, failing, last)


def _lock(upstream: UpstreamSpec) -> UpstreamState:
    while not (found := _STATES.select("key = %s FOR UPDATE", _key(upstream))):
        UpstreamState.objects.bulk_create([UpstreamState(_key(upstream))], ignore_conflicts=True)
    return found[0]


def _wait_for_rate_limit(
    upstream: UpstreamSpec, state: UpstreamState, at: datetime, patience_s: float
) -> float | None:
    if not upstream.calls_per_second:
        return 0
    slot = max(at, state.next_slot or at)
    if (wait_s := (slot - at).total_seconds()) > patience_s:
        return None
    next_slot = slot + timedelta(seconds=1 / upstream.calls_per_second)
    _STATES.update({"next_slot": next_slot}, "key = %s", state.key)
    return wait_s
