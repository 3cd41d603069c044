"""Show a reviewer the calls that they have ticked, and decide them together."""

import itertools
from typing import Any
from uuid import UUID

from django.db.models import Q, Sum
from django.db.models.functions import Length
from django.http import HttpRequest, HttpResponse
from django.shortcuts import render
from django.views.decorators.http import require_POST
from rest_framework.exceptions import ValidationError

from approvals.api import NewVote
from approvals.comparison import Comparison
from approvals.limit_totals import warn_of_limits
from approvals.queue import queue_for, routed_to
from approvals.queue_rows import ROWS_SHOWN
from approvals.recent_runs import warn_of_repeats
from approvals.votes import cast_vote
from orchestrator.models import RESULT_COLUMNS, UNSENT, Call, Kind
from plumbing.errors import Problem, detail_of
from plumbing.web.pages import page
from registry.accounts.people import signed_in
from registry.roles import DECIDE
from registry.versions import policy_in_force

_MAX_ROWS, _MAX_CHARS, _PROBLEMS_SHOWN = 500, 1_000_000, 5


@page(DECIDE)
@require_POST
def compare(request: HttpRequest) -> HttpResponse:
    """Render the ticked calls as tables. Once they are `shown`, render only their totals."""
    ticks = request.POST.getlist("ticked")
    asked = (request.POST.getlist("shown") or ticks)[:ROWS_SHOWN]
    held = queue_for(signed_in(request)).filter(id__in=list(filter(None, map(_id_in, asked))))
    wholes = {call.id: call for call in held.defer("arguments", "preview") if _tick(call) in asked}
    # A batch is shown as its items.
    parts = Call.objects.filter(
        Q(id__in=wholes) | Q(turn__in={call.turn_id for call in wholes.values()}, batch__in=wholes),
        kind=Kind.PLAIN,
        state__in=UNSENT,
    )
    size = parts.aggregate(chars=Sum(Length("arguments"), default=0))["chars"]
    if size > _MAX_CHARS or parts.count() > _MAX_ROWS:
        return render(request, "approvals/bulk.html", {"is_too_much": True})
    calls = list(parts.select_related("task").defer(*RESULT_COLUMNS).order_by("tool", "id"))
    tables = _tables(calls)
    rows = [
        (row, _tick(wholes[row.call.batch_id or row.call.id])) for t in tables for row in t.rows
    ]
    if "shown" not in request.POST:
        ticks = list({tick for _, tick in rows} - {t for row, t in rows if row.stands_out})
    first_rows = {tick: row for row, tick in reversed(rows)}
    for row, tick in rows:
        row.counts = tick in ticks
        row.tick = tick if first_rows[tick] is row else ""
    context = {
        "tables": tables,
        "gone": len(asked) - len(wholes),
        "ticked": len(first_rows.keys() & ticks),
        "unticked": len(first_rows.keys() - ticks),
        "is_update": "shown" in request.POST,
    }
    return render(request, "approvals/bulk.html", context)


def _tables(calls: list[Call]) -> list[Comparison]:
    tables = []
    for _, alike in itertools.groupby(calls, key=lambda call: call.tool):
        tables.append(table := Comparison(list(alike), _facts))
        warn_of_repeats(table)
        warn_of_limits(policy_in_force(), table)
        for row in table.rows:
            row.warnings += ["held again"] * (row.call.revision > 1)
    return tables


def _facts(call: Call) -> dict[str, Any]:
    task = call.task
    return {
        "Agent": task.agent,
        **({"For": task.user_id} if task.user_id else {}),
        **({"Trust": "The task has seen untrusted content."} if call.distrust else {}),
        "Held because": " · ".join(call.hold_reasons) or "Its batch is held.",
    }


def _tick(call: Call) -> str:
    return f"{call.id}:{call.revision}"


def _id_in(tick: str) -> UUID | None:
    try:
        return UUID(tick.partition(":")[0])
    except ValueError:
        return None


@page(DECIDE)
@require_POST
def decide_ticked(request: HttpRequest) -> HttpResponse:
    done, still_held, problems = 0, 0, []
    given: dict[str, Any] = {name: request.POST.get(name, "") for name in ("decision", "comment")}
    for tick in request.POST.getlist("ticked")[:ROWS_SHOWN]:
        call_id = _id_in(tick)
        try:
            if call_id is None:
                raise Problem("That is not a call.")
            vote = NewVote.read_values(given | {"revision": tick.partition(":")[2]})
            call = cast_vote(signed_in(request), call_id, **vote, in_bulk=True)
            done += 1
            still_held += call.approved_at is None and vote["decision"] == "approve"
        except (Problem, ValidationError) as error:
            theirs = routed_to(signed_in(request)).filter(id=call_id).first() if call_id else None
            problems.append(f"{theirs.summary}: {detail_of(error)}" if theirs else detail_of(error))
    context = {
        "done": done,
        "still_held": still_held,
        "failed": len(problems),
        "problems": list(dict.fromkeys(problems))[:_PROBLEMS_SHOWN],
        **given,
    }
    return render(request, "approvals/decided_ticked.html", context)
