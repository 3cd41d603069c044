"""Find out which of the masks in a write the agent has been shown in a result."""

import functools
import operator
from typing import Any
from uuid import UUID

from django.db.models import Q, TextField
from django.db.models.functions import Cast
from django.db.models.lookups import Contains

from orchestrator.built_in_tools import READ_RESULT
from orchestrator.masking.masks import FLAGS, masks_in
from orchestrator.models import Call, Kind, RollingTask, State, Task
from registry.policy.compiled import Tool

_SHOWN_AT_ONCE = (
    "data",
    "excerpt",
    "upstream_message",
    "attachments",
    "reply_headers",
    "mcp_result",
)
# No index leads to a caller's tasks, so the search for them is bounded.
_TASKS_SEARCHED = 50_000
_TASKS_OF_A_USER = 10


class ShownMasks:
    """This answers for one turn. Only a write that holds a mask costs a query."""

    def __init__(self, task: Task) -> None:
        self._was_shown = functools.cache(functools.partial(_was_shown, task))

    def within(self, tool: Tool | None, arguments: dict[str, Any]) -> list[str]:
        if tool is None or tool.is_read:
            return []
        return sorted(filter(self._was_shown, masks_in(arguments)))


def _was_shown(task: Task, mask: str) -> bool:
    calls = Call.objects.filter(task__in=[task.id, *_earlier_tasks(task)])
    # Without the flag, the same characters in a result are the upstream's own.
    flagged = calls.filter(_holds("flags", f'"{FLAGS[mask]}"'))
    at_once = functools.reduce(operator.or_, (_holds(column, mask) for column in _SHOWN_AT_ONCE))
    if flagged.filter(at_once).exists():
        return True
    # A mask can lie across two pages, so any page of a result counts for all of it.
    pages = calls.filter(kind=Kind.BUILT_IN, tool=READ_RESULT.name, state=State.SUCCEEDED)
    named = {UUID(arguments["call"]) for arguments in pages.values_list("arguments", flat=True)}
    joined = calls.filter(id__in=named).values("joins")
    paged = flagged.filter(Q(id__in=named) | Q(id__in=joined))
    return paged.filter(_holds("full_result", mask) | _holds("full_text", mask)).exists()


def _earlier_tasks(task: Task) -> list[UUID]:
    """Return the tasks whose results the model may still remember.

    They are the same user's latest, or the one that a rolling task replaced.
    """
    if task.user_id:
        same_caller, most = Q(agent=task.agent, user_id=task.user_id), _TASKS_OF_A_USER
    elif task.opened_by_key and RollingTask.objects.filter(task=task).exists():
        same_caller, most = Q(opened_by_key=task.opened_by_key), 1
    else:
        return []
    recent = Task.objects.filter(id__lt=task.id).order_by("-id").values("id")[:_TASKS_SEARCHED]
    found = Task.objects.filter(same_caller, id__in=recent).order_by("-id")
    return list(found.values_list("id", flat=True)[:most])


def _holds(column: str, text: str) -> Q:
    """Return a condition on the stored text, to which a JSON field would add quotes."""
    return Q(Contains(Cast(column, TextField()), text))
