"""Count the calls that this worker is running, and share its room among tools and agents."""

import itertools
import threading
from collections import Counter
from dataclasses import dataclass
from uuid import UUID

from django.conf import settings

# A tool gets another seat while it has fewer than this many for each that is free. However many
# calls to slow tools wait, some seats are then left for the others.
_SHARE_OF_FREE = 2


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
        self._served: dict[str, int] = {}
        self._turns = itertools.count(1)

    def has_room(self, agent: str, tool: str) -> bool:
        free: int = settings.WORKER_CALLS - len(self._seats)
        if self._python_tools.get(tool):
            free = min(free, settings.PYTHON_PROCESSES - len(self._python_seats))
        # One agent's backlog must not keep another agent from the tool.
        is_first = not self._by_agent[agent, tool]
        return free > 0 and (is_first or self._by_tool[tool] < _SHARE_OF_FREE * free)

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
