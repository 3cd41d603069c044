"""Decide whether a call may start now, by its upstream's limits and circuit breaker.

No tool gets more than a fair share of the workers either. A call that must wait is parked, and
occupies no worker. Its job is sent again when a call ends, when the one before it starts, and by
the scheduler.
"""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta

from orchestrator.lifecycle import dispatch
from orchestrator.models import Call, State, UpstreamState
from orchestrator.models.queries import IS_PLAIN, state_in
from orchestrator.worker import heartbeats
from plumbing.db.sql import PendingRows, execute, queue
from plumbing.db.tables import Table
from registry.policy.compiled import Tool
from registry.policy.spec import UpstreamSpec

BREAKER_FAILURES = 5
BREAKER_OPEN = timedelta(seconds=5)
# A job waits at most this long for its slot. It must exceed the time between runs of
# `dispatch_parked`.
_MAX_SLOT_WAIT_S = 0.3
# A tool gets another worker while it has fewer than this many for each that is free. However
# many calls to slow tools wait, some workers are then left for the others.
_SHARE_OF_FREE = 2

_STATES = Table(UpstreamState)
_CALLS = Call._meta.db_table


@dataclass(frozen=True)
class Slot:
    """A slot lets a call start after `wait_s`.

    With `down`, the circuit breaker turns it away instead.
    """

    wait_s: float = 0
    down: bool = False


def take_slot(tool: Tool, call: Call, now: datetime) -> Slot | None:
    """Take a slot, or return None if the call must be parked.

    This holds the upstream's lock until the transaction ends.
    """
    upstream, locking = tool.upstream, _queue_lock(tool.upstream)
    load, found = _queue_load_query(tool), locking()
    if not found:
        _lock(upstream)
        return take_slot(tool, call, now)
    [state] = found
    if state.open_until and state.open_until > now:
        return Slot(down=True)
    if not _has_capacity(tool, call, load):
        return None
    wait_s = _wait_for_rate_limit(upstream, state, now, _MAX_SLOT_WAIT_S)
    if wait_s is None:
        return None
    if state.open_until:
        # This call probes for recovery. The others are turned away while it does.
        _STATES.update({"open_until": now + BREAKER_OPEN}, "key = %s", state.key)
    return Slot(wait_s)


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


def report_health(upstream: UpstreamSpec, now: datetime, *, down: bool) -> None:
    """Feed the circuit breaker, which opens when several calls in a row find the upstream down."""
    if down:
        execute(
            f"UPDATE {_STATES.name} SET failures = failures + 1, "
            "open_until = CASE WHEN failures + 1 >= %s THEN %s::timestamptz END WHERE key = %s",
            [BREAKER_FAILURES, now + BREAKER_OPEN, _key(upstream)],
        )
    else:
        healthy = {"failures": 0, "open_until": None}
        _STATES.update(healthy, "key = %s AND failures > 0", _key(upstream))


def dispatch_parked(upstream: str | None = None) -> None:
    dispatch.send_jobs(queue_parked_query(upstream).rows)


def queue_parked_query(upstream: str | None) -> PendingRows:
    """Queue a query for the task, id and timeout of the oldest parked call of each tool."""
    return queue(
        f"SELECT DISTINCT ON (upstream, tool) task_id, id, timeout_s FROM {_CALLS} "
        "WHERE parked AND upstream = coalesce(%s, upstream) ORDER BY upstream, tool, id",
        [upstream],
    )


def _key(upstream: UpstreamSpec) -> str:
    return f"{upstream.name} at {upstream.address}"[:500]


def _queue_lock(upstream: UpstreamSpec) -> Callable[[], list[UpstreamState]]:
    return _STATES.queue_select("key = %s FOR UPDATE", _key(upstream))


def _lock(upstream: UpstreamSpec) -> UpstreamState:
    while not (found := _queue_lock(upstream)()):
        UpstreamState.objects.bulk_create([UpstreamState(_key(upstream))], ignore_conflicts=True)
    return found[0]


def _queue_load_query(tool: Tool) -> PendingRows:
    return queue(
        # DISTINCT counts a batch that was sent whole as one request: its items share a start time.
        "SELECT count(*), count(*) FILTER (WHERE upstream = %(upstream)s), "
        "count(*) FILTER (WHERE tool = %(tool)s), "
        f"EXISTS (SELECT FROM {_CALLS} "
        "WHERE parked AND upstream = %(upstream)s AND tool = %(tool)s) "
        "FROM (SELECT DISTINCT coalesce(batch_id, id), started_at, upstream, tool "
        f"FROM {_CALLS} WHERE {state_in(State.RUNNING)} AND {IS_PLAIN}) AS requests",
        {"upstream": tool.upstream.name, "tool": tool.name},
    )


def _has_capacity(tool: Tool, call: Call, load: PendingRows) -> bool:
    [(everywhere, on_upstream, on_tool, others_came_first)] = load.rows
    free = max(1, heartbeats.processes() - everywhere)
    return bool(
        (call.parked or not others_came_first)
        and on_upstream < (tool.upstream.max_concurrency or on_upstream + 1)
        and on_tool < _SHARE_OF_FREE * free
    )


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
