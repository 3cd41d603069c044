"""Read the tallies of a period."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Any, NamedTuple

from django.db import models
from django.db.models import Func, Q, Value
from django.utils import timezone

from audit.models import Tally
from audit.stats.measures import TIMED_OUT, WITHOUT_TOOL, Measure
from audit.stats.tallies import DAY, EVER, HOUR, MINUTE, floor

DIMENSIONS = ("tool", "agent", "task_type")


class Sum(NamedTuple):
    number: int = 0
    total: Decimal = Decimal(0)


class Counts(dict[str, Sum]):
    """This holds one measure's sums, by label."""

    def number(self, labels: Collection[str] | None = None) -> int:
        return sum(s.number for label, s in self.items() if labels is None or label in labels)

    def share(self, labels: Collection[str]) -> float | None:
        return self.number(labels) / whole if (whole := self.number()) else None

    @property
    def total(self) -> Decimal:
        return sum((each.total for each in self.values()), Decimal(0))

    def buckets(self) -> list[tuple[float, Sum]]:
        """Return the buckets of a measure of time with their means, in order.

        A timeout's is infinite.
        """
        return sorted(
            (math.inf if label == TIMED_OUT else float(s.total / s.number), s)
            for label, s in self.items()
        )

    def percentile(self, percent: int) -> float | None:
        """Return a percentile, as the mean of the bucket that holds it."""
        rank = math.ceil(self.number() * percent / 100)
        for mean, each in self.buckets():
            if (rank := rank - each.number) <= 0:
                return mean
        return None


@dataclass(frozen=True)
class Period:
    """A period selects tallies by time, and perhaps by tool, agent or task type.

    `until` is a midnight, or None for now.
    """

    since: datetime | None
    until: datetime | None = None
    only: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def last(cls, span: timedelta, grain_s: int = MINUTE) -> "Period":
        """Return the last `span` of time, extended back to a whole minute or other grain."""
        return cls(floor(timezone.now() - span, grain_s))

    def narrowed(self, **only: str) -> "Period":
        return replace(self, only={**self.only, **only})

    def counts(self, measure: Measure) -> Counts:
        return self._grouped(self._cover(), measure, [])[()]

    def counts_by(self, measure: Measure, dimension: str) -> dict[str, Counts]:
        found = self._grouped(self._cover(), measure, [dimension])
        return defaultdict(Counts, {name: found[name,] for (name,) in sorted(found)})

    def series(self, measure: Measure, step_s: int) -> dict[datetime, Counts]:
        """Return the counts of every step up to the period's end.

        The period must start on a step.
        """
        assert self.since
        grain_s = next(grain for grain in (DAY, HOUR, MINUTE) if step_s % grain == 0)
        step, end = timedelta(seconds=step_s), self.until or timezone.now()
        binned = Func(
            Value(step),
            "start",
            Value(self.since),
            function="date_bin",
            output_field=models.DateTimeField(),
        )
        found = self._grouped(Q(grain_s=grain_s, start__gte=self.since), measure, [binned])
        starts = (self.since + n * step for n in range(-((self.since - end) // step)))
        return {start: found[start,] for start in starts}

    def _cover(self) -> Q:
        """Select fine grains up to the first whole hour and day, and days from there on."""
        if self.since is None:
            return Q(grain_s=EVER)
        hour, day = (
            floor(self.since - timedelta(seconds=1), grain_s) + timedelta(seconds=grain_s)
            for grain_s in (HOUR, DAY)
        )
        return (
            Q(grain_s=MINUTE, start__gte=self.since, start__lt=hour)
            | Q(grain_s=HOUR, start__gte=hour, start__lt=day)
            | Q(grain_s=DAY, start__gte=day)
        )

    def _grouped(self, when: Q, measure: Measure, by: list[Any]) -> dict[tuple[Any, ...], Counts]:
        only = {k: v for k, v in self.only.items() if k != "tool" or measure not in WITHOUT_TOOL}
        tallies = Tally.objects.filter(when, measure=measure, **only)
        if self.until:
            tallies = tallies.filter(start__lt=self.until)
        sums = tallies.values_list(*by, "label").annotate(models.Sum("count"), models.Sum("total"))
        found: dict[tuple[Any, ...], Counts] = defaultdict(Counts)
        for *key, label, number, total in sums:
            found[tuple(key)][label] = Sum(int(number), total)
        return found
