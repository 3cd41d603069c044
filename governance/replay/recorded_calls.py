"""Load the columns that a replay needs of each call. Model instances would take far longer."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any, NamedTuple
from uuid import UUID

from django.db.models import QuerySet

from orchestrator.gate.types import Usage
from orchestrator.models import Call


class RecordedCall(NamedTuple):
    id: UUID
    task_id: UUID
    batch_id: UUID | None
    created_at: datetime
    ended_at: datetime | None
    held_at: datetime | None
    task_budget_from: datetime
    kind: str
    tool: str
    state: str
    admitted: bool
    arguments: Any
    unedited: Any
    encrypted_arguments: str
    argument_fault: str
    history: dict[str, Any]
    charge: Usage
    flags: list[str]
    upstream_message: str
    # Results are large, and matter only where a tool depends on another.
    data: Any = None
    full_result: Any = None


def read(calls: QuerySet[Call], *, with_results: bool) -> Iterator[RecordedCall]:
    columns = [
        c for c in RecordedCall._fields if with_results or c not in RecordedCall._field_defaults
    ]
    return (RecordedCall(*row) for row in calls.values_list(*columns).iterator(100))
