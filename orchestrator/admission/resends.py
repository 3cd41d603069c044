"""Tell a resent write from one that the agent means as a new call.

Joining a new write would report as done what was never sent, and sending a resend would do it
twice. Where the calls do not show which it is, a person decides. `docs/reference/retries.md` has
the table that `EarlierWrites.judge` follows.
"""

import bisect
import itertools
import re
import sys
from collections import Counter, defaultdict
from dataclasses import dataclass
from datetime import timedelta
from enum import Enum, auto
from functools import cached_property
from uuid import UUID

from orchestrator.admission.planning import PlannedCall
from orchestrator.codes import Effect
from orchestrator.lifecycle import TaskTransaction
from orchestrator.models import Call, Kind, State, Turn, queries
from registry.policy.compiled import Tool

# This matches a word and a counter, such as `call_0`, `call3` or `functions.lamp:0`. It must not
# match Ollama's `call_lvjetuq5`, whose random part happens to end in a digit.
_COUNTER_ID = re.compile(
    r"(?:[A-Za-z_.:#-]*[_.:#-]|(?:[a-z]+_(?=(?:call|use|tool)[0-9]))?[A-Z]?[a-z]*)[0-9]{1,4}"
)
_NOT_IN_TURN = -1


class Match(Enum):
    NEW = auto()
    RESEND = auto()
    # It has no call id or idempotency key, but came within `resend_window_s` of the earlier call.
    RESEND_IN_WINDOW = auto()
    POSSIBLE_DUPLICATE = auto()


class _WritesSince(Enum):
    """This says what was written since an earlier call, and so may have undone it."""

    NOTHING = auto()
    # The new turn repeats all the later writes too, but puts one of them before this one.
    REORDERED = auto()
    # An older write ran after this one, or the new turn has already joined this one once.
    DOUBTFUL = auto()
    OVERTAKEN = auto()


@dataclass(frozen=True)
class ResendCheck:
    match: Match = Match.NEW
    earlier: Call | None = None


def identifying_id(call_id: str, called: str, format_name: str) -> str | None:
    """Give the call's id, unless it is of a kind that models hand out again in every turn."""
    # The tool's own name may hold digits.
    shape = call_id.replace(called, "tool")
    is_reused = format_name != "native" and (shape == "tool" or _COUNTER_ID.fullmatch(shape))
    return None if is_reused else call_id or None


class EarlierWrites:
    """Compare the `writes` of a new turn with the task's writes from earlier turns.

    Call `judge` on each write in the order of running, with a batch before its items.
    """

    def __init__(self, txn: TaskTransaction, turn: Turn, writes: list[PlannedCall]) -> None:
        self._txn = txn
        self._turn = turn
        self._places = {id(write): place for place, write in enumerate(writes)}
        self._last_place = {write.signature: place for place, write in enumerate(writes)}
        self._to_come = Counter(write.signature for write in writes)
        # Each write that this turn has let in so far, with the turn that it repeats, if any.
        self._let_in: dict[str, UUID | None] = {}
        self._compared: Counter[UUID] = Counter()
        where = (
            "task_id = %s AND admitted AND (signature = ANY(%s) "
            "OR (edited_signature <> '' AND edited_signature = ANY(%s))) ORDER BY created_at, rank"
        )
        ask, signatures = queries.LIGHT_CALLS.queue_select, list(self._last_place)
        self._found = ask(where, txn.task.id, signatures, signatures) if writes else list

    def judge(self, write: PlannedCall, call_id: str | None) -> ResendCheck:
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
            return ResendCheck(Match.RESEND, self._counterpart(certain, write.signature))
        if not originals:
            return ResendCheck()
        earlier = self._counterpart(originals, write.signature)
        self._compared[earlier.id] += 1
        is_anonymous = not call_id and not self._turn.idempotency_key
        return ResendCheck(self._match(write, write.tool, earlier, is_anonymous), earlier)

    def let_in(self, write: PlannedCall, check: ResendCheck) -> None:
        """Note that a write of this turn was admitted, so that it overtakes those before it."""
        self._let_in[write.signature] = check.earlier.turn_id if check.earlier else None

    def _match(self, write: PlannedCall, tool: Tool, earlier: Call, is_anonymous: bool) -> Match:
        if earlier.is_open or earlier.unreported:
            # A model that asks again for pending calls may list them in any order.
            is_resend = self._since(earlier, write) in (
                _WritesSince.NOTHING,
                _WritesSince.REORDERED,
            )
            return Match.RESEND if is_resend else Match.POSSIBLE_DUPLICATE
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
        if not (
            is_anonymous and took_effect and window and self._txn.now - earlier.ended_at < window
        ):
            return Match.NEW
        return {
            _WritesSince.NOTHING: Match.RESEND_IN_WINDOW,
            _WritesSince.REORDERED: Match.POSSIBLE_DUPLICATE,
            _WritesSince.DOUBTFUL: Match.POSSIBLE_DUPLICATE,
            _WritesSince.OVERTAKEN: Match.NEW,
        }[self._since(earlier, write)]

    def _counterpart(self, calls: list[Call], signature: str) -> Call:
        """Pick the latest. Equal writes that are resent together each find their own original."""
        together = [call for call in calls if call.turn_id == calls[-1].turn_id]
        return together[max(0, len(together) - 1 - self._to_come[signature])]

    def _since(self, earlier: Call, write: PlannedCall) -> _WritesSince:
        first_place = self._others.first_place_after(earlier)
        if first_place == _NOT_IN_TURN or any(
            signature != write.signature and repeated_turn != earlier.turn_id
            for signature, repeated_turn in self._let_in.items()
        ):
            return _WritesSince.OVERTAKEN
        is_reordered = first_place < self._places[id(write)]
        if (is_reordered and self._compared[earlier.id] > 1) or self._others.ran_after(earlier):
            return _WritesSince.DOUBTFUL
        return _WritesSince.REORDERED if is_reordered else _WritesSince.NOTHING

    @cached_property
    def _alike(self) -> dict[str, list[Call]]:
        alike = defaultdict(list)
        for call in self._found():
            for signature in {call.signature, call.edited_signature}:
                alike[signature].append(call)
        return alike

    @cached_property
    def _others(self) -> "_OtherWrites":
        since = min(call.created_at for calls in self._alike.values() for call in calls)
        return _OtherWrites(queries.writes_since(self._txn.task, since), self._last_place)


class _OtherWrites:
    """Index the task's admitted writes by where the new turn repeats each of them, if it does."""

    def __init__(self, writes: list[queries.WriteSummary], last_place: dict[str, int]) -> None:
        places = [
            max(last_place.get(each, _NOT_IN_TURN) for each in (w.signature, w.edited_signature))
            for w in writes
        ]
        self._times = [(write.created_at, write.rank) for write in writes]
        from_the_end = itertools.accumulate(reversed(places), min, initial=sys.maxsize)
        self._first_places = list(from_the_end)[::-1]
        left_out = (w for w, place in zip(writes, places, strict=True) if place == _NOT_IN_TURN)
        self._last_start = max(filter(None, (write.started_at for write in left_out)), default=None)

    def first_place_after(self, call: Call) -> int:
        """Return the new turn's first position that repeats a write admitted after this call.

        The result is `_NOT_IN_TURN` if the new turn leaves such a write out.
        """
        return self._first_places[bisect.bisect_right(self._times, (call.created_at, call.rank))]

    def ran_after(self, call: Call) -> bool:
        """Say whether a write that the new turn leaves out was sent after this one."""
        # A batch has no start of its own.
        started_at = call.ended_at if call.kind == Kind.BATCH else call.started_at
        return bool(started_at and self._last_start and self._last_start > started_at)


def _was_doubted(call: Call) -> bool:
    """Say whether this was a possible duplicate that a reviewer turned down.

    It proves nothing about the original, so the next equal call is compared with the original
    again.
    """
    return bool(call.duplicate_of_id and call.effect == Effect.NONE and not call.unreported)
