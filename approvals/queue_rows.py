"""Arrange held calls as the rows of the queue, grouped by task and tool."""

import itertools
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from django.db.models import Func, IntegerField, QuerySet

from approvals.comparison import Comparison
from approvals.queue import is_own_task, most_urgent_first
from approvals.recent_runs import recent_runs
from approvals.votes import tally
from orchestrator.models import Call, Kind
from plumbing.gist import gist
from registry.models import Person

ROWS_SHOWN = 100
# The list is fetched at every change, so it leaves larger arguments to the stored summary.
_MAX_ARGUMENT_BYTES = 4000
_SIZE = Func("arguments", function="octet_length", output_field=IntegerField())


@dataclass
class QueueRow:
    call: Call
    routes: list[dict[str, Any]]
    has_voted: bool
    is_own: bool
    # The same call, if it has just run or is about to.
    recent_run: Call | None
    # The most telling arguments, for a call without a summary.
    arguments: str
    # The arguments in which it stands out from the other held calls to its tool.
    odd: list[str]

    @property
    def group(self) -> str:
        return f"{self.call.task_id}:{self.call.tool}"

    @property
    def why_alone(self) -> str:
        """Say why it cannot be ticked, or return a blank."""
        if self.is_own:
            return "It was made for you, so somebody else must decide it"
        if self.call.risk == "critical":
            return "A critical call is decided by itself"
        return "A possible duplicate is decided by itself" if self.call.duplicate_of_id else ""


def grouped_rows(held: QuerySet[Call], person: Person) -> list[list[QueueRow]]:
    """Return the most urgent calls in groups, each group at the place of its most urgent call."""
    # Sorting whole rows, arguments and all, is what would make a long queue slow.
    ids = list(most_urgent_first(held).values_list("id", flat=True)[:ROWS_SHOWN])
    light = held.filter(id__in=ids).defer("arguments", "encrypted_arguments", "preview", "unedited")
    calls = list(most_urgent_first(light))
    ran = recent_runs(calls)
    rows = {}
    for call in calls:
        routes = tally(call)
        rows[call.id] = QueueRow(
            call,
            routes,
            has_voted=any(person.username in route["approved_by"] for route in routes),
            is_own=is_own_task(person, call.task),
            recent_run=ran.get(call.id),
            arguments="" if call.has_summary else call.summary[len(call.tool) + 2 : -1],
            odd=[],
        )
    small = Call.objects.alias(size=_SIZE).filter(id__in=rows, size__lte=_MAX_ARGUMENT_BYTES)
    by_tool = small.only("tool", "arguments").order_by("tool")
    for _, alike in itertools.groupby(by_tool, key=lambda call: call.tool):
        table = Comparison(list(alike))
        # A mark on every other row would tell nothing.
        are_few = 3 * sum(bool(compared.odd) for compared in table.rows) <= len(table.rows)
        for compared in table.rows:
            row = rows[compared.call.id]
            row.odd = compared.odd if are_few else []
            if not row.call.has_summary:
                row.arguments = gist(compared.call.arguments, first=table.differing)
    for batch in by_tool.filter(kind=Kind.BATCH):
        items = [
            Call(arguments=each) for each in batch.arguments["items"] if isinstance(each, dict)
        ]
        rows[batch.id].odd = sorted({odd for row in Comparison(items).rows for odd in row.odd})
    groups = defaultdict(list)
    for row in rows.values():
        groups[row.group].append(row)
    return list(groups.values())
