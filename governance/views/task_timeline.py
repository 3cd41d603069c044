"""Show an auditor all that happened to one task."""

from datetime import datetime
from typing import Any
from uuid import UUID

from django.core.paginator import Paginator
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.urls import reverse
from django.utils import timezone

from audit.permissions import READ_LOG
from orchestrator.models import RESULT_COLUMNS, Call, Task
from plumbing.web.pages import page, render_page

_CALLS_PER_PAGE = 100


@page(READ_LOG)
def task_timeline(request: HttpRequest, task_id: UUID) -> HttpResponse:
    if (task := Task.objects.filter(id=task_id).first()) is None:
        # It has been pruned or erased, and only the log still knows of it.
        return redirect(f"{reverse('events')}?task={task_id}")
    calls, now = task.calls.defer(*RESULT_COLUMNS), timezone.now()
    shown = Paginator(calls, _CALLS_PER_PAGE).get_page(request.GET.get("page"))
    start = min((call.created_at for call in shown), default=now)
    end = max((call.ended_at or now for call in shown), default=now)
    return render_page(
        request,
        "governance/task_timeline.html",
        title="Task",
        task=task,
        page=shown,
        lanes=[_lane(call, start, end) for call in shown],
    )


def _lane(call: Call, start: datetime, end: datetime) -> dict[str, Any]:
    """Return where a call's waiting and running lie, in percent of the page's span."""

    def share(since: datetime, until: datetime) -> str:
        return f"{100 * ((until - since) / (end - start)) if end > start else 0:.2f}"

    ended = call.ended_at or end
    started = call.started_at or ended
    return {
        "call": call,
        "offset": share(start, call.created_at),
        "waited": share(call.created_at, started),
        "ran": share(started, ended),
        "seconds": (ended - call.created_at).total_seconds(),
    }
