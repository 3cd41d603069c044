"""Count the calls that this worker is running, and share its room among tools and agents."""

import itertools
import sys
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from uuid import UUID

from django.conf import settings

# A tool gets another seat while it has fewer than this many for each that is free. However many
# calls to slow tools wait, some seats are then left for the others.
_SHARE_OF_FREE = 2
# Threads compute one at a time. If hundreds cleaned results at once, every other call and the
# heartbeat would wait for each of them in turn. Large results have a queue of their own.
_CLEANING_AT_ONCE, _LARGE_BYTES = 2, 20_000
# With this many large results waiting, a tool's next call would only add to the memory they take.
_MAX_UNCLEANED = 8
# A thread that wants the interpreter wakes once in each switch interval. If a thousand answers came
# at once, those wakings would take the whole processor, and the heartbeat would stop. So the
# interval grows with the number of calls.
_SHORTEST_SWITCH_S, _SWITCH_S_PER_SEAT = sys.getswitchinterval(), 0.00005


@dataclass(eq=False, frozen=True)
class Seat:
    """A seat is one call's place in the worker."""

    call_id: UUID
    agent: str
    tool: str
    # It also takes one of the few processes that run Python tools.
    is_python: bool


class Room:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._seats: set[Seat] = set()
        self._python_seats: dict[UUID, Seat] = {}
        self._handed_over: set[Seat] = set()
        self._python_tools: dict[str, bool] = {}
        self._by_tool: Counter[str] = Counter()
        self._by_agent: Counter[tuple[str, str]] = Counter()
        self._uncleaned: Counter[str] = Counter()
        self._cleaning_small = threading.Semaphore(_CLEANING_AT_ONCE)
        self._cleaning_large = threading.Semaphore(_CLEANING_AT_ONCE)
        self._served: dict[str, int] = {}
        self._turns = itertools.count(1)

    def has_room(self, agent: str, tool: str) -> bool:
        free: int = settings.WORKER_CALLS - len(self._seats)
        if self._python_tools.get(tool):
            free = min(free, settings.PYTHON_PROCESSES - len(self._python_seats))
        # One agent's backlog must not keep another agent from the tool.
        is_first = not self._by_agent[agent, tool]
        has_share = self._by_tool[tool] < _SHARE_OF_FREE * free
        return free > 0 and (is_first or (has_share and self._uncleaned[tool] < _MAX_UNCLEANED))

    @property
    def is_crowded(self) -> bool:
        """Say whether any call may be waiting for a seat."""
        taken = len(self._seats)
        return bool(self._python_seats) or taken >= _SHARE_OF_FREE * (settings.WORKER_CALLS - taken)

    def take(self, seat: Seat) -> Seat | None:
        """Return the seat if there is room. A call that was handed to a process keeps its own."""
        with self._lock:
            self._python_tools[seat.tool] = seat.is_python
            if seat.is_python and seat.call_id in self._python_seats:
                self._handed_over.discard(own := self._python_seats[seat.call_id])
                return own
            if not self.has_room(seat.agent, seat.tool):
                return None
            self._seats.add(seat)
            if seat.is_python:
                self._python_seats[seat.call_id] = seat
            self._by_tool[seat.tool] += 1
            self._by_agent[seat.agent, seat.tool] += 1
            self._set_switch_interval()
            return seat

    def leave(self, seat: Seat | None) -> None:
        with self._lock:
            if seat and seat in self._seats:
                self._seats.remove(seat)
                self._handed_over.discard(seat)
                if seat.is_python:
                    del self._python_seats[seat.call_id]
                self._by_tool[seat.tool] -= 1
                self._by_agent[seat.agent, seat.tool] -= 1
                self._set_switch_interval()

    def _set_switch_interval(self) -> None:
        sys.setswitchinterval(max(_SHORTEST_SWITCH_S, len(self._seats) * _SWITCH_S_PER_SEAT))

    @contextmanager
    def cleaning(self, tool: str, size: int) -> Iterator[None]:
        """Wait for the turn to clean a result of this many bytes."""
        is_large = size > _LARGE_BYTES
        with self._lock:
            self._uncleaned[tool] += is_large
        try:
            with self._cleaning_large if is_large else self._cleaning_small:
                yield
        finally:
            with self._lock:
                self._uncleaned[tool] -= is_large

    def hand_over(self, seat: Seat | None) -> None:
        """Note that the seat's call has gone to the prefork pool, where no thread of ours waits."""
        with self._lock:
            if seat and seat in self._seats:
                self._handed_over.add(seat)

    def handed_over(self) -> list[Seat]:
        with self._lock:
            return list(self._handed_over)

    def note_turn(self, agent: str) -> None:
        self._served[agent] = next(self._turns)

    def last_turn(self, agent: str) -> int:
        """Return a number that is lowest for the agent that has waited longest for its turn."""
        return self._served.get(agent, 0)


room = Room()
