"""The statements that every call runs. `plumbing.sql` says why these bypass the ORM."""

from typing import Any
from uuid import UUID

from orchestrator.models import Call, State, Task, Turn
from plumbing.sql import Table, fetch
from registry.published import NUMBER_IN_FORCE

TASKS = Table(Task)
TURNS = Table(Turn)
CALLS = Table(Call, deferred=["full_result"])


def lock_task(*, task_id: UUID | None, call_id: UUID | None) -> tuple[Task, int | None] | None:
    """The task, or the call's task, and the number of the policy version in force."""
    which = "%s" if task_id else f"(SELECT task_id FROM {CALLS.name} WHERE id = %s)"
    rows = fetch(
        f"SELECT {TASKS.columns}, ({NUMBER_IN_FORCE}) FROM {TASKS.name} "
        f"WHERE id = {which} FOR NO KEY UPDATE OF {TASKS.name}",
        [task_id or call_id],
    )
    return (TASKS.load(rows[0]), rows[0][-1]) if rows else None


def update_task(task: Task, columns: dict[str, Any]) -> None:
    TASKS.update(columns, "id = %s", task.id)


def read_call(call_id: UUID) -> Call:
    return CALLS.select("id = %s", call_id)[0]


def update_call(call: Call, columns: dict[str, Any], *, if_in: list[State]) -> bool:
    return bool(
        CALLS.update(columns, "id = %s AND state = ANY(%s)", call.id, list(map(str, if_in)))
    )


def read_turn(turn_id: UUID) -> tuple[Turn, list[Call]] | None:
    """A turn with its task, and its calls in order."""
    # Calls first, so that the task's budget is at least as new as their states.
    calls = CALLS.select('turn_id = %s ORDER BY "index"', turn_id)
    rows = fetch(
        f"SELECT {TURNS.columns}, {TASKS.columns} FROM {TURNS.name} "
        f"JOIN {TASKS.name} ON {TASKS.name}.id = task_id WHERE {TURNS.name}.id = %s",
        [turn_id],
    )
    if not rows:
        return None
    turn = TURNS.load(rows[0])
    turn.task = TASKS.load(rows[0][TURNS.width :])
    return turn, calls
