"""Count how often a task has just made a call without getting any further.

A *round* is one such call and whatever else the task did before the next. A loop is a run of equal
rounds, so it covers both one call made again and again and a cycle of several.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from functools import cached_property

from orchestrator.lifecycle import TaskTransaction
from orchestrator.models import Call, Kind, queries
from orchestrator.models.queries import Step

# A call that comes this long after its twin starts a new run.
PAUSE = timedelta(minutes=5)
_STEPS_READ = 2000


def count_repeats(signature: str, steps: list[Step], now: datetime) -> int:
    """Return the length of the run that one more such call would extend. Oldest step first."""
    rounds = _rounds(signature, steps, now)
    if (latest := next(rounds, None)) is None:
        return 0
    count = 1
    for earlier in rounds:
        if earlier != latest:
            break
        count += 1
    # Other work that has been done only once is progress.
    _, others = latest
    return 0 if others and count == 1 else count


def _rounds(
    signature: str, steps: list[Step], now: datetime
) -> Iterator[tuple[str, set[tuple[str, str]]]]:
    """Yield each round's result and its other steps, latest first, back to the last pause."""
    others: set[tuple[str, str]] = set()
    for step in reversed(steps):
        if now - step.at >= PAUSE:
            return
        if step.signature == signature:
            yield step.result_mark, others
            others, now = set(), step.at
        elif not step.came_to_nothing:
            others.add((step.signature, step.result_mark))


class Repeats:
    """This counts repeats for one turn. Only a turn with a repeat reads the task's steps."""

    def __init__(self, txn: TaskTransaction, signatures: Iterable[str]) -> None:
        self.txn = txn
        self._pending = queries.queue_step_counts(txn.task, list(signatures), txn.now - PAUSE)
        self._this_turn: list[Step] = []

    def of(self, call: Call) -> int:
        if not self._recent[call.signature]:
            return 0
        return count_repeats(call.signature, self._earlier + self._this_turn, self.txn.now)

    def add(self, call: Call) -> None:
        """Note a call that was let through. A read is no step until it has a result."""
        if call.is_write or call.kind == Kind.BUILT_IN:
            self._recent[call.signature] += 1
            self._this_turn.append(Step(self.txn.now, call.signature, "", came_to_nothing=False))

    @cached_property
    def _recent(self) -> Counter[str]:
        return Counter(dict(self._pending.rows))

    @cached_property
    def _earlier(self) -> list[Step]:
        most = _STEPS_READ + self.txn.task.state().budget.max_repeats
        return queries.latest_steps(self.txn.task, most)
