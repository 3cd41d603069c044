"""Load the columns that a replay needs of each call. Model instances would take far longer."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any, NamedTuple
from uuid import UUID

from django.db.models import Count, QuerySet, Window

from orchestrator.gate.types import Usage
from orchestrator.models import RESULT_COLUMNS, Call, LookUp
from orchestrator.results.contents import Content
from orchestrator.results.sanitising.attachments import Block
from registry.policy.compiled import Policy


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
    started_at: datetime | None
    needs_target: bool
    calls_in_task: int
    # Results are large, and matter only where a tool depends on another or grounds its arguments.
    data: Any = None
    full_result: Any = None
    full_text: str | None = None
    reply_headers: dict[str, str] | None = None
    mcp_result: dict[str, Any] | None = None
    attachments: list[Block] | None = None
    excerpt: str = ""
    # These matter only where the policy reads targets.
    look_up__request: str | None = None
    look_up__encrypted_target: str | None = None
    look_up__fault: str | None = None

    @property
    def content(self) -> Content:
        return Content(**{name: getattr(self, name) for name in (*RESULT_COLUMNS, "excerpt")})

    @property
    def look_up(self) -> LookUp | None:
        if not self.look_up__request:
            return None
        return LookUp(
            call_id=self.id,
            request=self.look_up__request,
            encrypted_target=self.look_up__encrypted_target or "",
            fault=self.look_up__fault or "",
        )


def read(calls: QuerySet[Call], *policies: Policy) -> Iterator[RecordedCall]:
    """Yield the calls, with as much as these policies need."""
    with_results = any(policy.depended_on or policy.grounds_arguments for policy in policies)
    with_targets = any(tool.needs_target for policy in policies for tool in policy.tools.values())
    columns = [
        column
        for column in RecordedCall._fields
        if column not in RecordedCall._field_defaults
        or (with_targets if column.startswith("look_up") else with_results)
    ]
    counted = calls.annotate(calls_in_task=Window(Count("id"), partition_by="task"))
    return (RecordedCall(**row) for row in counted.values(*columns).iterator(100))
