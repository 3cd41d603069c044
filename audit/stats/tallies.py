"""Keep the measures' tallies by the minute, the hour, the day and for all time."""

import logging
from collections import defaultdict
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from typing import Any

from django.db import transaction
from django.utils import timezone

from audit.models import Event, Tally, Unsealed, queries
from audit.stats.measures import WITHOUT_TOOL, Measure, marks_of
from plumbing.db.locks import lock
from plumbing.db.sql import execute

logger = logging.getLogger(__name__)

MINUTE, HOUR, DAY, EVER = 60, 3600, 86_400, 0
_KEPT_FOR = {MINUTE: timedelta(days=2), HOUR: timedelta(days=10), DAY: timedelta(days=3653)}
_CAUGHT_UP_AT_ONCE = 2000
_ADD = """
    INSERT INTO audit_tally AS known
        (measure, grain_s, start, tool, agent, task_type, label, count, total)
    SELECT measure, grain_s, to_timestamp(coalesce(minute - minute %% nullif(grain_s, 0), 0)),
        tool, agent, task_type, label, sum(count), sum(total)
    FROM unnest(
        %s::text[], %s::bigint[], %s::text[], %s::text[], %s::text[], %s::text[],
        %s::bigint[], %s::numeric[]
    ) AS marks (measure, minute, tool, agent, task_type, label, count, total),
    unnest(%s::int[], %s::interval[]) AS grains (grain_s, kept_for)
    WHERE kept_for IS NULL OR to_timestamp(minute + grain_s) > now() - kept_for
    GROUP BY 1, 2, 3, 4, 5, 6, 7
    ON CONFLICT (measure, grain_s, start, tool, agent, task_type, label)
    DO UPDATE SET count = known.count + excluded.count, total = known.total + excluded.total
"""


def floor(time: datetime, grain_s: int) -> datetime:
    return datetime.fromtimestamp(time.timestamp() // grain_s * grain_s, UTC)


def add(events: Iterable[Event]) -> None:
    """Add events to the tallies. Call this once for each event, under the sealer's lock."""
    sums: dict[tuple[Any, ...], list[Any]] = defaultdict(lambda: [0, 0])
    for event in events:
        try:
            marks = list(marks_of(event))
        except Exception:
            # One strange event must not stop the sealing of all that follow.
            logger.exception("Event %s could not be counted.", event.id)
            continue
        # The name of an unknown tool is the model's invention, and there is no end of those.
        tool = event.tool if event.operation else ""
        minute = int(event.time.timestamp()) // MINUTE * MINUTE
        for mark in marks:
            of_tool = "" if mark.measure in WITHOUT_TOOL else tool
            whose = of_tool, event.agent, event.task_type
            both = sums[mark.measure.value, minute, *whose, mark.label]
            both[0] += mark.times
            both[1] += mark.times * mark.amount
    if sums:
        columns = zip(*((*key, *both) for key, both in sums.items()), strict=True)
        execute(_ADD, [*map(list, columns), [*_KEPT_FOR, EVER], [*_KEPT_FOR.values(), None]])


def catch_up() -> None:
    """Count what the sealer has not reached, so that a reader sees the call that just ended."""
    waiting = Unsealed.objects.filter(counted=False).order_by("event_id")
    if not waiting.exists():
        return
    with transaction.atomic():
        lock("sealer")
        places = list(waiting.values_list("event_id", "time")[:_CAUGHT_UP_AT_ONCE])
        add(queries.read_at(places))
        waiting.filter(event_id__in=[event_id for event_id, _ in places]).update(counted=True)


def delete_old() -> None:
    for grain_s, kept_for in _KEPT_FOR.items():
        old = Tally.objects.filter(grain_s=grain_s, start__lt=timezone.now() - kept_for)
        old.filter(measure__in=list(Measure)).delete()
