"""A short drill meets every kind of fault once, and breaks no promise."""

import itertools

from tests.drill.faults import FAULTS
from tests.drill.run import run_drill


def test_a_short_drill():
    report = run_drill(writes=400, rounds=1)
    assert report.broken_promises == {}
    assert set(report.faults) == set(FAULTS)
    assert set(report.done_by_path) == set(itertools.product(["rest", "mcp"], ["http", "mcp"]))
    # Refusing everything would break no promise either.
    assert report.outcomes["ok"] > report.outcomes.total() / 2
