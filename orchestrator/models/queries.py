"""Hold the SQL that every call runs. `plumbing.db.sql` says why it bypasses the ORM."""

from datetime import datetime
from typing import Any, NamedTuple
from uuid import UUID

from orchestrator.codes import Effect
from orchestrator.models import NOT_FINAL, OPEN, Call, Halt, Kind, State, Task, Turn, UpstreamState
from plumbing.db.sql import PendingRows, fetch, queue
from plumbing.db.tables import Table
from plumbing.fields import JSONTextField
from registry.versions import NUMBER_IN_FORCE

TASKS = Table(Task)
TURNS = Table(Turn)
CALLS = Table(Call, deferred=["full_result", "full_text"])
# This is for going through many calls. Django fetches a deferred column if it is used after all.
LIGHT_CALLS = Table(
    Call, deferred=[f.name for f in Call._meta.fields if isinstance(f, JSONTextField)]
)
_HALTS = f"ARRAY(SELECT target FROM {Halt._meta.db_table})"


def state_in(*states: State) -> str:
    """Return a condition with literal states, since a partial index cannot match a parameter."""
    return "state IN ({})".format(", ".join(f"'{state}'" for state in states))


_OPEN, _NOT_FINAL = state_in(*OPEN), state_in(*NOT_FINAL)
IS_PLAIN = f"kind = '{Kind.PLAIN}'"


# Without the order, a planner that has no statistics yet would scan the table for the first match.
FIRST_PARKED = "ORDER BY upstream, tool, call.id LIMIT 1"
_ANY_PARKED = f"(SELECT id FROM {CALLS.name} AS call WHERE parked {FIRST_PARKED}) IS NOT NULL"
_FAILING = (
    f"ARRAY(SELECT key FROM {UpstreamState._meta.db_table} WHERE failures > 0 OR error_stands)"
)


class Congestion(NamedTuple):
    """Usually nothing is parked and no upstream fails, and a job need then ask about neither."""

    any_parked: bool
    # These are the keys of the upstreams whose latest call or test went wrong.
    failing: list[str]


class LockedTask(NamedTuple):
    task: Task
    call: Call | None
    policy_version: int | None
    halts: list[str]
    # Besides that call, the task has some that are open or of unknown outcome.
    has_others: bool
    congestion: Congestion


def select_task_for_update(*, task_id: UUID | None, call_id: UUID | None) -> LockedTask | None:
    """Lock the task, or the call's task, and read what nearly every transaction needs."""
    which = "%(task)s" if task_id else f"(SELECT task_id FROM {CALLS.name} WHERE id = %(call)s)"
    ids = {"task": task_id, "call": call_id}
    task = queue(
        f"SELECT {TASKS.columns} FROM {TASKS.name} WHERE id = {which} FOR NO KEY UPDATE", ids
    )
    others = f"task_id = {which} AND {_NOT_FINAL} AND id IS DISTINCT FROM %(call)s"
    has_others = f"EXISTS (SELECT FROM {CALLS.name} WHERE {others})"
    facts = f"SELECT ({NUMBER_IN_FORCE}), {_HALTS}, {has_others}, {_ANY_PARKED}, {_FAILING}"
    # This is a statement of its own, so that it sees what happened while we waited for the lock.
    with_call = f"{facts}, {CALLS.columns} FROM {CALLS.name} WHERE id = %(call)s"
    rows = fetch(with_call if call_id else facts, ids)
    if not (task.rows and rows):
        return None
    [(version, halts, others_exist, any_parked, failing, *call)] = rows
    return LockedTask(
        TASKS.load(task.rows[0]),
        CALLS.load(call) if call_id else None,
        version,
        halts,
        others_exist,
        Congestion(any_parked, failing),
    )


def update_task(task: Task, columns: dict[str, Any]) -> None:
    TASKS.update(columns, "id = %s", task.id)


def read_call(call_id: UUID) -> Call:
    return CALLS.select("id = %s", call_id)[0]


def update_call(call: Call, columns: dict[str, Any]) -> None:
    """Update the call, and fail the transaction if its state is no longer the one that was read."""
    CALLS.update(columns, "id = %s AND state = %s", call.id, call.state, required=True)


def open_calls(task: Task) -> list[Call]:
    return LIGHT_CALLS.select(f"task_id = %s AND {_OPEN} ORDER BY turn_id, rank", task.id)


class CallSummary(NamedTuple):
    """A summary holds what propagation needs of a call.

    Ids are text, which is far quicker to load and hash.
    """

    id: str
    turn: str
    batch: str | None
    joins: str | None
    waits_for: list[str]
    kind: str
    state: str
    tool: str
    sequential: bool
    fail_fast: bool
    task_limit: int | None
    dispatched: bool
    is_write: bool
    needs_target: bool

    @classmethod
    def of(cls, call: Call) -> "CallSummary":
        return cls(
            str(call.id),
            str(call.turn_id),
            str(call.batch_id) if call.batch_id else None,
            str(call.joins_id) if call.joins_id else None,
            list(map(str, call.waits_for)),
            call.kind,
            call.state,
            call.tool,
            call.sequential,
            call.fail_fast,
            call.task_limit,
            call.dispatched_at is not None,
            call.is_write,
            call.needs_target,
        )


def call_summaries(task: Task) -> list[CallSummary]:
    """Return the calls that the end of another could affect, in the order of running."""
    rows = fetch(
        "SELECT id::text, turn_id::text, batch_id::text, joins_id::text, waits_for::text[], kind, "
        "state, tool, sequential, fail_fast, task_limit, dispatched_at IS NOT NULL, "
        "operation NOT IN ('', 'read'), needs_target "
        f"FROM {CALLS.name} AS call WHERE task_id = %s AND {_NOT_FINAL} "
        "ORDER BY call.turn_id, rank",
        [task.id],
    )
    return list(map(CallSummary._make, rows))


def has_waiting_calls(task: Task) -> bool:
    """Say cheaply whether the end of one call could affect any other call of the task."""
    where = f"task_id = %s AND {_NOT_FINAL} AND (dispatched_at IS NULL OR fail_fast)"
    return bool(fetch(f"SELECT 1 FROM {CALLS.name} WHERE {where} LIMIT 1", [task.id]))


def has_open_calls(turn_id: UUID) -> bool:
    return bool(
        fetch(f"SELECT 1 FROM {CALLS.name} WHERE turn_id = %s AND {_OPEN} LIMIT 1", [turn_id])
    )


def item_states(batch: Call) -> set[str]:
    where = "turn_id = %s AND batch_id = %s"
    return {
        row[0]
        for row in fetch(
            f"SELECT DISTINCT state FROM {CALLS.name} WHERE {where}", [batch.turn_id, batch.id]
        )
    }


class Step(NamedTuple):
    """A step is a call that counts when looking for a loop.

    That is a read with a result, a write that was let through, or a built-in tool's answer.
    """

    at: datetime
    signature: str
    # It is blank for a write, which is the same step whatever it returns.
    result_mark: str
    # It failed, and changed nothing.
    came_to_nothing: bool


_STEPS_OF_TASK = (
    f"FROM {CALLS.name} WHERE task_id = %s AND created_at >= %s AND CASE "
    f"WHEN kind = '{Kind.BUILT_IN}' THEN admitted "
    "WHEN operation = 'read' THEN result_mark <> '' ELSE charge <> '{}' END"
)
# A write may wait for a person, and it is its end that later reads can see.
_STEP_TIME = "CASE operation WHEN 'read' THEN created_at ELSE coalesce(ended_at, created_at) END"


def queue_step_counts(task: Task, signatures: list[str], since: datetime) -> PendingRows:
    """Queue the count of the task's steps from then on, for each of these signatures."""
    return queue(
        f"SELECT signature, count(*) {_STEPS_OF_TASK} "
        f"AND signature = ANY(%s) AND {_STEP_TIME} >= %s GROUP BY signature",
        [task.id, task.budget_from, signatures, since],
    )


def latest_steps(task: Task, most: int) -> list[Step]:
    """Return the task's latest steps, oldest first."""
    rows = fetch(
        f"SELECT {_STEP_TIME}, signature, result_mark, "
        f"code <> '' AND (operation = 'read' OR effect = '{Effect.NONE}') "
        f"{_STEPS_OF_TASK} ORDER BY 1 DESC, rank DESC LIMIT %s",
        [task.id, task.budget_from, most],
    )
    return list(map(Step._make, reversed(rows)))


def was_answered(task: Task, signature: str) -> bool:
    """Say whether the task has ever had a call with this signature let through."""
    where = "task_id = %s AND signature = %s AND admitted"
    return bool(fetch(f"SELECT 1 FROM {CALLS.name} WHERE {where} LIMIT 1", [task.id, signature]))


class WriteSummary(NamedTuple):
    """A summary holds what recognising a resend needs of the task's other writes."""

    created_at: datetime
    rank: int
    started_at: datetime | None
    signature: str
    edited_signature: str


def writes_since(task: Task, since: datetime) -> list[WriteSummary]:
    """Return the writes that were admitted or sent from then on, in the order of admission."""
    rows = fetch(
        f"SELECT {', '.join(WriteSummary._fields)} FROM {CALLS.name} "
        "WHERE task_id = %s AND admitted "
        f"AND greatest(created_at, started_at) >= %s AND {IS_PLAIN} AND operation <> 'read' "
        "ORDER BY created_at, rank",
        [task.id, since],
    )
    return list(map(WriteSummary._make, rows))


def mark_reported(task_id: UUID, call_ids: list[UUID]) -> None:
    """Mark calls as reported to their agent.

    This holds the task's lock until the transaction ends.
    """
    queue(f"SELECT FROM {TASKS.name} WHERE id = %s FOR NO KEY UPDATE", [task_id])
    CALLS.update({"unreported": False}, "id = ANY(%s)", call_ids)


def read_turns_of(call_ids: list[UUID]) -> list[Call]:
    """Return all the calls of the turns that these calls are in."""
    turns = f"SELECT turn_id FROM {CALLS.name} WHERE id = ANY(%s)"
    return CALLS.select(f"turn_id IN ({turns}) ORDER BY turn_id, rank", call_ids)


def read_turn(turn_id: UUID) -> tuple[Turn, list[Call]] | None:
    """Return a turn with its task, and its calls in order."""
    # The calls are read first, so that the task's budget is at least as new as their states.
    calls = CALLS.queue_select("turn_id = %s ORDER BY rank", turn_id)
    rows = fetch(
        f"SELECT {TURNS.columns}, {TASKS.columns} FROM {TURNS.name} "
        f"JOIN {TASKS.name} ON {TASKS.name}.id = task_id WHERE {TURNS.name}.id = %s",
        [turn_id],
    )
    if not rows:
        return None
    turn = TURNS.load(rows[0])
    turn.task = TASKS.load(rows[0][TURNS.width :])
    return turn, calls()
