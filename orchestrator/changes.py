"""The one way to change a task or its calls.

A change is one transaction under the task's row lock. It writes its audit events before it
commits, and only after the commit sends jobs and rings doorbells.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import Any
from uuid import UUID

from django.db import transaction
from django.dispatch import Signal
from django.utils import timezone

from audit.log import Actor, Entry, record
from orchestrator import dispatch, statements
from orchestrator.models import OPEN, UNSENT, Call, State, Task, Turn
from plumbing import doorbell
from plumbing.problems import Conflict, NotFound
from registry.policy.compiled import Policy
from registry.published import policy_version

# Sent after a commit that changed what waits for a person. Like any ring, it carries no facts.
held_calls_changed = Signal()

LEGAL_PRIOR_STATES: dict[State, list[State]] = {
    State.HELD: [State.QUEUED],
    State.QUEUED: [State.HELD, State.RUNNING],
    State.RUNNING: [State.QUEUED],
    State.REFUSED: [State.QUEUED],
    State.REJECTED: [State.HELD],
    State.EXPIRED: UNSENT,
    State.CANCELLED: UNSENT,
    State.SUCCEEDED: [State.RUNNING],
    State.FAILED: [State.RUNNING],
    State.UNKNOWN: [State.RUNNING],
}


def turn_topic(turn_id: UUID) -> str:
    return f"turn:{turn_id}"


def task_entry(task: Task, kind: str, actor: Actor, detail: dict[str, Any], **more: Any) -> Entry:
    return Entry(
        kind,
        actor,
        detail,
        agent=task.agent,
        user=task.user_id,
        task=task.id,
        task_type=task.type,
        trace_id=task.trace_id,
        **more,
    )


class Change:
    def __init__(self, task: Task, policy: Policy, actor: Actor) -> None:
        self.task = task
        self.policy = policy
        self.actor = actor
        self.now: datetime = timezone.now()
        self._entries: list[Entry] = []
        self._task_before = self._task_columns()
        self._touched: dict[UUID, Call] = {}
        self._holds_changed = False

    def call(self, call_id: UUID) -> Call:
        """The call as it is now. Whatever was read before the lock may be stale."""
        call = self._touched.get(call_id) or statements.read_call(call_id)
        assert call.task_id == self.task.id
        call.task = self.task
        return call

    def open_calls(self) -> list[Call]:
        calls = Call.objects.filter(task=self.task, state__in=OPEN)
        return [self._touched.get(call.id, call) for call in calls]

    def add(self, turn: Turn, calls: list[Call]) -> None:
        statements.TURNS.insert([turn])
        statements.CALLS.insert(calls)
        for call in calls:
            self._touch(call)

    def move(self, call: Call, to: State, **columns: Any) -> None:
        """Set the call's state and other columns, if its present state allows it."""
        if to == State.QUEUED:
            columns["dispatched_at"] = self.now
        if to not in OPEN:
            columns |= {"deadline": None, "ended_at": self.now}
        columns["state"] = to
        if not statements.update_call(call, columns, if_in=LEGAL_PRIOR_STATES[to]):
            raise Conflict(f"The call is {call.state}, so it cannot become {to}.")
        self._touch(call)
        for name, value in columns.items():
            setattr(call, name, value)
        self._touch(call)

    def note(self, kind: str, call: Call | None = None, **detail: Any) -> None:
        """Record an event about the task or one of its calls."""
        about: dict[str, Any] = {"policy_version": self.policy.version}
        if call is not None:
            self._holds_changed |= call.state == State.HELD
            about |= {
                "call": call.id,
                "tool": call.tool or call.proposed_name,
                "operation": call.operation,
                "risk": call.risk,
                "code": call.code,
            }
        self._entries.append(task_entry(self.task, kind, self.actor, detail, **about))

    def _touch(self, call: Call) -> None:
        self._touched[call.id] = call
        self._holds_changed |= call.state == State.HELD

    def _task_columns(self) -> dict[str, Any]:
        return {n: getattr(self.task, n) for n in ("used", "untrusted_because", "closed_at")}

    def _write(self) -> None:
        if (columns := self._task_columns()) != self._task_before:
            statements.update_task(self.task, columns)
        if self._entries:
            record(*self._entries)

    def _announce(self) -> None:
        calls = self._touched.values()
        dispatch.send_jobs([call for call in calls if call.state == State.QUEUED])
        for turn_id in {call.turn_id for call in calls if not call.is_open}:
            doorbell.ring(turn_topic(turn_id))
        if self._holds_changed:
            held_calls_changed.send_robust(sender=Call)


@contextmanager
def changing(
    *, actor: Actor, task: UUID | None = None, call: UUID | None = None, owner: str | None = None
) -> Iterator[Change]:
    """Lock a task, or the task of a call, and change it. An `owner` finds only its own."""
    with transaction.atomic(durable=True):
        found = statements.lock_task(task_id=task, call_id=call)
        if found is None or owner not in (None, found[0].agent):
            raise NotFound(f"There is no such {'task' if task else 'call'}.")
        change = Change(found[0], policy_version(found[1]), actor)
        yield change
        change._write()
    change._announce()
