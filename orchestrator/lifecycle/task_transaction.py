"""Track what one transaction on a task has read, changed and recorded."""

from collections.abc import Iterable
from datetime import datetime
from typing import Any
from uuid import UUID

from django.dispatch import Signal
from django.utils import timezone

from audit import log
from audit.log import Actor, Entry
from orchestrator.codes import Code
from orchestrator.gate import limits
from orchestrator.gate.earlier_results import EarlierResults
from orchestrator.gate.origins import Origins
from orchestrator.lifecycle import dispatch, target_queue
from orchestrator.lifecycle.limit_ledger import LimitLedger
from orchestrator.models import NOT_FINAL, OPEN, UNSENT, Call, Kind, State, Task, Turn, queries
from plumbing.errors import Conflict
from plumbing.web import wakeups
from registry.versions import policy_version

# This is sent after a commit that changed what waits for a person. It names only the reviewer
# `groups` concerned.
held_calls_changed = Signal()
# This is sent with a `txn` and the `calls` that it has just admitted as held, so that a grant can
# approve them before anybody is asked.
calls_held = Signal()

LEGAL_PRIOR_STATES: dict[State, list[State]] = {
    State.HELD: UNSENT,
    State.QUEUED: [State.HELD, State.RUNNING],
    State.RUNNING: [State.QUEUED],
    State.REFUSED: UNSENT,
    State.REJECTED: UNSENT,
    State.EXPIRED: UNSENT,
    State.CANCELLED: UNSENT,
    State.SUCCEEDED: [State.RUNNING, State.UNKNOWN],
    State.FAILED: [State.RUNNING, State.UNKNOWN],
    State.UNKNOWN: [State.RUNNING, State.QUEUED],
}
_TASK_COLUMNS = [field.attname for field in Task._meta.concrete_fields]


def turn_topic(turn_id: UUID) -> str:
    return f"turn:{turn_id}"


def task_entry(
    task: Task,
    kind: str,
    actor: Actor,
    detail: dict[str, Any],
    policy_version: int | None = None,
    call: Call | None = None,
) -> Entry:
    about: dict[str, Any] = {"trace_id": task.trace_id}
    if call is not None:
        links = {"batch": call.batch_id, "parent_span": not call.is_open and call.parent_span}
        detail = detail | {name: str(value) for name, value in links.items() if value}
        about = {
            "trace_id": call.trace_id,
            "call": call.id,
            "tool": call.tool or call.proposed_name,
            "operation": call.operation,
            "risk": call.risk,
            "code": call.code,
        }
    return Entry(
        kind,
        actor,
        detail,
        agent=task.agent,
        user=task.user_id,
        task=task.id,
        task_type=task.type,
        policy_version=policy_version,
        **about,
    )


class TaskTransaction:
    """A task transaction is the handle through which a locked task and its calls are changed."""

    def __init__(self, locked: queries.LockedTask, actor: Actor) -> None:
        self.task = locked.task
        self.policy = policy_version(locked.policy_version)
        self.halts = locked.halts
        # If this is false, the transaction has already loaded all calls that are not final.
        self.has_others = locked.has_others
        self.congestion = locked.congestion
        self.actor = actor
        self.now: datetime = timezone.now()
        # These calls have a new state, which has not yet been propagated to the others.
        self.moved: list[Call] = []
        self.moves = 0
        # What each tool's results in this task show, read at most once.
        self.earlier_results: dict[str, EarlierResults] = {}
        self.origins: Origins | None = None
        self.limits = LimitLedger(self.now, self.task.user_id)
        self._task_before = self._task_columns()
        self._calls: dict[UUID, Call] = {}
        self._entries: list[Entry] = []
        self._jobs: list[Call] = []
        self._jobs_of_others: list[tuple[UUID, UUID, float]] = []
        self._turns_with_news: set[UUID] = set()
        self._previews: list[UUID] = []
        self._groups_concerned: set[str] = set()
        if locked.call:
            self._known(locked.call)

    def call(self, call_id: UUID) -> Call:
        """Return the call as it is now, since whatever was read before the lock may be stale."""
        return self._calls.get(call_id) or self._known(queries.read_call(call_id))

    def open_calls(self) -> list[Call]:
        """Return the task's calls that have not ended, in the order of running."""
        return [self._known(call) for call in queries.open_calls(self.task)]

    def call_summaries(self) -> list[queries.CallSummary]:
        if self.has_others:
            return queries.call_summaries(self.task)
        not_final = (c for c in self._calls.values() if c.state in NOT_FINAL)
        return list(
            map(queries.CallSummary.of, sorted(not_final, key=lambda c: (c.turn_id, c.rank)))
        )

    def items(self, batch_id: UUID) -> list[Call]:
        turn_id = self.call(batch_id).turn_id
        found = queries.LIGHT_CALLS.select(
            "turn_id = %s AND batch_id = %s ORDER BY rank", turn_id, batch_id
        )
        return [self._known(call) for call in found]

    def add(self, turn: Turn, calls: list[Call]) -> None:
        queries.TURNS.insert([turn])
        queries.CALLS.insert(calls)
        for call in map(self._known, calls):
            self._concerns(call)
            (self._jobs if call.dispatched_at else self.moved).append(call)

    def move(self, call: Call, to: State, **columns: Any) -> None:
        """Set the call's state and other columns, if its present state allows it."""
        columns |= {"state": to, "parked": False}
        if to != State.RUNNING:
            columns |= {"dispatched_at": None, "worker": ""}
        if to not in OPEN:
            columns = {"deadline": None, "ended_at": self.now} | columns
            self.wake_waiters(call)
        # A batch or a joined call mirrors other calls, whose moves have been checked.
        legal = LEGAL_PRIOR_STATES[to] if call.kind == Kind.PLAIN else NOT_FINAL
        if call.state not in legal:
            raise Conflict(f"The call is {call.state}, so it cannot become {to}.")
        if to != State.RUNNING:
            self.moves += 1
            self.moved.append(call)
        self.update(call, **columns)
        self._concerns(call)

    def update(self, call: Call, **columns: Any) -> None:
        """Set columns. Only `move` may set the state."""
        if call.needs_target and call.dispatched_at and not columns.get("dispatched_at", True):
            self._jobs_of_others += target_queue.leave(call)
        queries.update_call(call, columns)
        self._groups_concerned.update(call.route_groups)
        call.__dict__.update(columns)

    def dispatch(self, call: Call) -> None:
        """Send a job for the call when this transaction commits."""
        self._jobs.append(call)

    def wake_waiters(self, call: Call) -> None:
        """Have the requests that wait for the call's turn look again, after the commit."""
        self._turns_with_news.add(call.turn_id)

    def put_back(self, call: Call) -> None:
        """Have a dispatched call wait for its turn in the task again."""
        self.update(call, dispatched_at=None, parked=False)
        self.moved.append(call)

    def ask_for_preview(self, call: Call) -> None:
        self._previews.append(call.id)

    def record(
        self, kind: str, call: Call | None = None, *, actor: Actor | None = None, **detail: Any
    ) -> None:
        """Record an event about the task or one of its calls, by default as this actor's doing."""
        if call is not None:
            self._groups_concerned.update(call.route_groups)
        actor, version = actor or self.actor, self.policy.version
        self._entries.append(task_entry(self.task, kind, actor, detail, version, call))

    def record_exhaustion(self, refused: Call, causes: Iterable[str]) -> None:
        """Record `task.exhausted` at the task's first refusal for want of its own budget."""
        by_limit = any(cause.startswith(limits.CAUSE) for cause in causes)
        if refused.code == Code.BUDGET_EXHAUSTED and not (self.task.exhausted or by_limit):
            self.task.exhausted = True
            self.record("task.exhausted", by=str(refused.id), budget=self.task.budget_report())

    def write(self) -> None:
        columns = {k: v for k, v in self._task_columns().items() if v != self._task_before[k]}
        if columns:
            queries.update_task(self.task, columns)
        if self._entries:
            log.record(*self._entries)

    def send_jobs(self) -> None:
        queued = (call for call in self._jobs if call.state == State.QUEUED)
        own = [(call.task_id, call.id, call.timeout_s) for call in queued]
        dispatch.send_jobs([*own, *self._jobs_of_others])

    def announce(self) -> None:
        for turn_id in self._turns_with_news:
            wakeups.wake(turn_topic(turn_id))
        for call_id in dict.fromkeys(self._previews):
            call = self._calls[call_id]
            # Nobody will see a granted call's preview, but its claim may need the target.
            if not call.grant_id or (call.dispatched_at and call not in self._jobs):
                dispatch.send_preview(call_id)
        if self._groups_concerned:
            held_calls_changed.send_robust(sender=Call, groups=self._groups_concerned)

    def _concerns(self, call: Call) -> None:
        self._groups_concerned.update(call.route_groups)
        tool = self.policy.tools.get(call.tool) if call.state == State.HELD else None
        if tool and tool.spec.preview and call.preview is None:
            self.ask_for_preview(call)

    def _known(self, call: Call) -> Call:
        """Return our one instance of the call's row, so that no step sees a stale copy."""
        assert call.task_id == self.task.id
        call._state.fields_cache["task"] = self.task
        return self._calls.setdefault(call.id, call)

    def _task_columns(self) -> dict[str, Any]:
        return {name: getattr(self.task, name) for name in _TASK_COLUMNS}
