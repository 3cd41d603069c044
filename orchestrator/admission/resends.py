"""Recognising a write that the agent has already submitted."""

from datetime import timedelta
from functools import cached_property
from uuid import UUID

from orchestrator import statements
from orchestrator.codes import Effect
from orchestrator.lifecycle import Change
from orchestrator.models import Call, Kind, State, Turn

# Without an id or a key, the same write this soon after a success is taken for a resend.
RECENT = timedelta(seconds=60)


class EarlierWrites:
    """The task's admitted writes from earlier turns that have one of these signatures."""

    def __init__(self, change: Change, turn: Turn, signatures: list[str]) -> None:
        self._change = change
        self._turn = turn
        self._joined: set[UUID] = set()
        where = (
            "task_id = %s AND admitted AND (signature = ANY(%s) "
            "OR (edited_signature <> '' AND edited_signature = ANY(%s))) ORDER BY id DESC"
        )
        ask = statements.LIGHT_CALLS.ask
        self._found = ask(where, change.task.id, signatures, signatures) if signatures else list

    @cached_property
    def _calls(self) -> list[Call]:
        return self._found()

    def to_join(self, signature: str, call_id: str | None) -> Call | None:
        alike = [
            call
            for call in self._calls
            if signature in (call.signature, call.edited_signature or None)
        ]
        # An earlier resend may be what carried the id.
        by_id = {c.joins_id or c.id for c in alike if call_id and c.proposed_id == call_id}
        candidates = [
            call
            for call in alike
            if not call.joins_id and (call.id in by_id or self._is_resend_of(call, call_id))
        ]
        # Two equal writes that are resent together each find their own original.
        candidates.sort(key=lambda call: (call.id not in by_id, call.id in self._joined))
        if not candidates:
            return None
        self._joined.add(candidates[0].id)
        return candidates[0]

    def _is_resend_of(self, earlier: Call, call_id: str | None) -> bool:
        if earlier.is_open or earlier.state == State.UNKNOWN or earlier.unreported:
            return True
        anonymous = not call_id and not self._turn.idempotency_key
        recent = earlier.ended_at is not None and self._change.now - earlier.ended_at <= RECENT
        # A write whose reply was unusable has succeeded too, as far as the upstream goes.
        is_done = earlier.state == State.SUCCEEDED or (
            earlier.kind == Kind.PLAIN and earlier.effect == Effect.DONE
        )
        return anonymous and recent and is_done
