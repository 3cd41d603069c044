"""Telling a resent write from one that the agent means anew.

Joining a new write would report as done what was never sent, and sending a resend would do it
twice. Where the calls do not show which it is, a person decides. `docs/orchestration.md` has the
table that `EarlierWrites.judge` follows.
"""

import bisect
import itertools
import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from datetime import datetime, timedelta
from enum import Enum, auto
from functools import cached_property
from uuid import UUID

from orchestrator import statements
from orchestrator.admission.planning import Planned
from orchestrator.codes import Effect
from orchestrator.lifecycle import Change
from orchestrator.models import Call, Kind, State, Turn
from registry.policy.compiled import Tool

# A word and a counter, such as `call_0`, `call3` or `functions.lamp:0`.
_COUNTER_ID = re.compile(r"(?:[A-Za-z_.:#-]*[_.:#-]|[A-Z]?[a-z_.-]*)[0-9]{1,4}")
_NOT_IN_TURN = -1


class Match(Enum):
    NEW = auto()
    RESEND = auto()
    # It has neither an id nor a key, so it is a resend only by coming so soon.
    RESEND_IN_WINDOW = auto()
    POSSIBLE_DUPLICATE = auto()


class _Since(Enum):
    """What other writes have done to an earlier one."""

    NOTHING = auto()
    # The new turn repeats them all, but puts one of them first.
    REORDERED = auto()
    OVERTAKEN = auto()


@dataclass(frozen=True)
class Finding:
    match: Match = Match.NEW
    earlier: Call | None = None


def identifying_id(call_id: str, called: str, format_name: str) -> str | None:
    """Give the call's id, unless it is of a kind that models hand out again in every turn."""
    # The tool's own name may hold digits.
    shape = call_id.replace(called, "tool")
    is_reused = format_name != "native" and (shape == "tool" or _COUNTER_ID.fullmatch(shape))
    return None if is_reused else call_id or None


class EarlierWrites:
    """The task's writes from earlier turns, as they bear on the `writes` of a new one.

    Judge each of these in their order, which is that of running, with a batch before its items.
    """

    def __init__(self, change: Change, turn: Turn, writes: list[Planned]) -> None:
        self._change = change
        self._turn = turn
        self._places = {id(write): place for place, write in enumerate(writes)}
        self._last_place = {write.signature: place for place, write in enumerate(writes)}
        self._to_come = Counter(write.signature for write in writes)
        # Each write that this turn has let in so far, with the turn that it repeats, if any.
        self._let_in: dict[str, UUID | None] = {}
        where = (
            "task_id = %s AND admitted AND (signature = ANY(%s) "
            "OR (edited_signature <> '' AND edited_signature = ANY(%s))) ORDER BY created_at, rank"
        )
        ask, signatures = statements.LIGHT_CALLS.ask, list(self._last_place)
        self._found = ask(where, change.task.id, signatures, signatures) if writes else list

    def judge(self, write: Planned, call_id: str | None) -> Finding:
        assert write.tool
        self._to_come[write.signature] -= 1
        alike = self._alike[write.signature]
        originals = [call for call in alike if call.kind != Kind.JOINED and not _was_doubted(call)]
        # An earlier resend may be what carried the id.
        by_id = {c.joins_id or c.id for c in alike if call_id and c.proposed_id == call_id}
        certain = [call for call in alike if call.id in by_id] or [
            call for call in originals if call.state == State.UNKNOWN
        ]
        if certain:
            return Finding(Match.RESEND, self._counterpart(certain, write.signature))
        if not originals:
            return Finding()
        earlier = self._counterpart(originals, write.signature)
        is_anonymous = not call_id and not self._turn.idempotency_key
        return Finding(self._match(write, write.tool, earlier, is_anonymous), earlier)

    def let_in(self, write: Planned, finding: Finding) -> None:
        """Note that a write of this turn was admitted, so that it overtakes those before it."""
        self._let_in[write.signature] = finding.earlier.turn_id if finding.earlier else None

    def _match(self, write: Planned, tool: Tool, earlier: Call, is_anonymous: bool) -> Match:
        if earlier.is_open or earlier.unreported:
            overtaken = self._since(earlier, write) == _Since.OVERTAKEN
            return Match.POSSIBLE_DUPLICATE if overtaken else Match.RESEND
        if tool.spec.idempotent:
            return Match.NEW
        if earlier.effect == Effect.UNKNOWN:
            return Match.POSSIBLE_DUPLICATE
        # A write whose reply was unusable took effect too. A batch that failed did so only in part.
        took_effect = earlier.effect == Effect.DONE and not (
            earlier.kind == Kind.BATCH and earlier.code
        )
        window = timedelta(seconds=tool.spec.resend_window_s)
        assert earlier.ended_at
        if not (is_anonymous and took_effect and self._change.now - earlier.ended_at < window):
            return Match.NEW
        return {
            _Since.NOTHING: Match.RESEND_IN_WINDOW if window else Match.NEW,
            _Since.REORDERED: Match.POSSIBLE_DUPLICATE,
            _Since.OVERTAKEN: Match.NEW,
        }[self._since(earlier, write)]

    def _counterpart(self, calls: list[Call], signature: str) -> Call:
        """Pick the latest. Equal writes that are resent together each find their own original."""
        together = [call for call in calls if call.turn_id == calls[-1].turn_id]
        return together[max(0, len(together) - 1 - self._to_come[signature])]

    def _since(self, earlier: Call, write: Planned) -> _Since:
        times, first_places = self._later_writes
        first_place = first_places[bisect.bisect_right(times, (earlier.created_at, earlier.rank))]
        if first_place == _NOT_IN_TURN or any(
            signature != write.signature and repeated_turn != earlier.turn_id
            for signature, repeated_turn in self._let_in.items()
        ):
            return _Since.OVERTAKEN
        return _Since.REORDERED if first_place < self._places[id(write)] else _Since.NOTHING

    @cached_property
    def _alike(self) -> dict[str, list[Call]]:
        alike = defaultdict(list)
        for call in self._found():
            for signature in {call.signature, call.edited_signature}:
                alike[signature].append(call)
        return alike

    @cached_property
    def _later_writes(self) -> tuple[list[tuple[datetime, int]], list[int]]:
        """List when the task's writes came. For each, give the first place at which the new turn
        repeats it or a later one, or `_NOT_IN_TURN` if it leaves one of them out.
        """
        since = min(call.created_at for calls in self._alike.values() for call in calls)
        rows = statements.writes_since(self._change.task, since)
        places = [max(self._last_place.get(s, _NOT_IN_TURN) for s in row[2:]) for row in rows]
        from_the_end = itertools.accumulate(reversed(places), min, initial=len(self._places))
        return [row[:2] for row in rows], list(from_the_end)[::-1]


def _was_doubted(call: Call) -> bool:
    """A possible duplicate that was turned down settles nothing, so the next is one too."""
    return bool(call.duplicate_of_id and call.effect == Effect.NONE and not call.unreported)
