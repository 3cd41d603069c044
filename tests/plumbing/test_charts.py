"""A chart's ticks stand at round times, also on the days when the clocks change."""

from datetime import datetime, timedelta

import pytest
from django.utils import timezone

from plumbing.web import charts


@pytest.mark.parametrize(
    ("start", "labels"),
    [
        ("2026-10-25T10:00Z", ["11:00", "11:15", "11:30", "11:45"]),
        ("2026-03-29T00:30Z", ["01:30", "01:45", "03:00", "03:15"]),
    ],
)
def test_an_hour_has_a_tick_at_each_quarter(start, labels):
    times = [datetime.fromisoformat(start) + timedelta(minutes=2 * n) for n in range(30)]
    with timezone.override("Europe/Berlin"):
        chart = charts.bars([charts.Point(at, 1) for at in times], str)
    assert [tick.label for tick in chart.ticks_along] == labels
