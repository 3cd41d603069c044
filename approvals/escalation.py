"""Notify reviewers of held calls, and escalate an overdue call to a second group."""

from datetime import datetime
from typing import Any

from django.conf import settings
from django.urls import reverse
from django.utils import timezone

from approvals.votes import tally
from orchestrator.lifecycle import TaskTransaction, sweep_tasks
from orchestrator.models import Call, State
from plumbing.notifications import outbox
from plumbing.notifications.delivery import Item


def notify_and_escalate() -> bool:
    due = Call.objects.filter(state=State.HELD, batch=None, attention_at__lte=timezone.now())

    def attend_to_calls(txn: TaskTransaction) -> None:
        for call_id in due.filter(task=txn.task).values_list("id", flat=True):
            _attend(txn, txn.call(call_id))

    return sweep_tasks(due.order_by().values_list("task", flat=True).distinct(), attend_to_calls)


def _attend(txn: TaskTransaction, call: Call) -> None:
    if call.announced_revision != call.revision:
        _notify(call, call.routes, "call.held", f"{call.tool} needs approval ({call.risk} risk)")
    # A route that has its quorum is not the one that is overdue.
    waiting = [
        r["name"] for r in tally(call) if len(r["approved_by"]) < r["quorum"] and r["escalate_at"]
    ]
    upcoming = {
        route["name"]: datetime.fromisoformat(route["escalate_at"])
        for route in call.routes
        if route["name"] in waiting and not route["escalated"]
    }
    overdue = [
        route
        for route in call.routes
        if route["name"] in upcoming and upcoming[route["name"]] <= txn.now
    ]
    groups = sorted({route["escalate_to"] for route in overdue})
    txn.update(
        call,
        announced_revision=call.revision,
        attention_at=min((at for at in upcoming.values() if at > txn.now), default=None),
        routes=[
            route | {"escalated": True} if route in overdue else route for route in call.routes
        ],
        route_groups=sorted({*call.route_groups, *groups}),
    )
    if overdue:
        txn.record("call.escalated", call, routes=[route["name"] for route in overdue], to=groups)
        _notify(
            call,
            overdue,
            "call.escalated",
            f"{call.tool} is overdue, and now also with {', '.join(groups)}",
        )


def _notify(call: Call, routes: list[dict[str, Any]], kind: str, title: str) -> None:
    """Queue a notification.

    Its link only opens the call, since deciding takes a login and a click.
    """
    assert call.deadline
    facts = {
        "call": str(call.id),
        "tool": call.tool,
        "risk": call.risk,
        "agent": call.task.agent,
        "routes": [route["name"] for route in routes],
        "expires_at": call.deadline.isoformat(),
    }
    item = Item(
        kind, title, call.summary, f"{settings.PUBLIC_URL}{reverse('queue')}?call={call.id}", facts
    )
    named = {name for route in routes for name in route["notify"]}
    outbox.enqueue(item, named, and_defaults=not all(route["notify"] for route in routes))
