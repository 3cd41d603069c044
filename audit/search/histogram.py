"""Count a search's matches over time."""

import itertools
import math
from collections import Counter
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from audit.search.index import BLOCK_EVENTS
from audit.search.query import Search

BARS = 60
_MARGIN_S = 0.001
# A page samples beyond the first, and then asks for an exact count, which stops at the second.
_BLOCKS_READ, MAX_COUNTED = 40, 10_000


@dataclass(frozen=True)
class Histogram:
    start: datetime
    step: timedelta
    counts: list[int]
    is_estimate: bool


def histogram(search: Search) -> Histogram | None:
    """Return the matches over time.

    Of many candidate blocks only a few are read, and each stands for its neighbours.
    """
    blocks = search.candidates()
    if not blocks:
        return None
    stride = math.ceil(len(blocks) / _BLOCKS_READ)
    # The newest block is still filling, so it stands for no other.
    read = [blocks[0], *blocks[1::stride]]
    matches = search.matches_in(read)
    weights = Counter(time.timestamp() for _, time in matches)
    since, until = search.since.timestamp(), search.until.timestamp()
    found_in = Counter(event_id // BLOCK_EVENTS for event_id, _ in matches)
    for place in range(1, len(blocks), stride):
        if count := found_in[blocks[place].number]:
            for _, earliest, latest in blocks[place + 1 : place + stride]:
                weights[(max(earliest, since) + min(latest, until)) / 2] += count
    if not weights:
        return None
    start = min(weights) - _MARGIN_S
    step_s, counts = (max(weights) + _MARGIN_S - start) / BARS, [0] * BARS
    for time, count in weights.items():
        counts[int((time - start) // step_s)] += count
    first = datetime.fromtimestamp(start, UTC)
    return Histogram(first, timedelta(seconds=step_s), counts, is_estimate=stride > 1)


def exact_count(search: Search) -> int | None:
    """Count the matches, or return None if there are too many."""
    count = sum(1 for _ in itertools.islice(search.places(), MAX_COUNTED + 1))
    return count if count <= MAX_COUNTED else None
