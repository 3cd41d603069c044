"""When a search's matches happened."""

import math
from collections import Counter
from dataclasses import dataclass
from datetime import datetime, timedelta

from audit.search.finding import Search
from audit.search.index import BLOCK_EVENTS

BARS = 60
_BLOCKS_READ = 40


@dataclass(frozen=True)
class Histogram:
    start: datetime
    step: timedelta
    counts: list[int]
    is_estimate: bool


def histogram(search: Search) -> Histogram | None:
    """Of many candidate blocks only a few are read, and each stands for those next to it."""
    blocks = search.candidates()
    if not blocks:
        return None
    stride = math.ceil(len(blocks) / _BLOCKS_READ)
    # The newest block is still filling, so it stands for no other.
    read = [blocks[0], *blocks[1::stride]]
    matches = search.matches_in(read)
    weights = Counter(time for _, time in matches)
    found_in = Counter(event_id // BLOCK_EVENTS for event_id, _ in matches)
    for place, block in enumerate(blocks[1:]):
        if place % stride and (count := found_in[read[1 + place // stride].number]):
            first, last = max(block.earliest, search.since), min(block.latest, search.until)
            weights[first + (last - first) / 2] += count
    if not weights:
        return None
    start = min(weights)
    step, counts = (max(weights) - start) / BARS + timedelta(microseconds=1), [0] * BARS
    for time, count in weights.items():
        counts[(time - start) // step] += count
    return Histogram(start, step, counts, is_estimate=stride > 1)
