"""Show all that happened to one call, from its events."""

from typing import Any
from uuid import UUID

from django.core.exceptions import PermissionDenied
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.urls import reverse

from audit.calls.logged_call import KINDS, REVIEW_KINDS, LoggedCall, batch_of
from audit.calls.story import story
from audit.models import Event
from audit.permissions import READ_LOG, READ_MATCHES
from audit.sealing import log_checks
from audit.search.query import Search
from orchestrator.models import Call, queries
from orchestrator.results.responses import TurnAnswer
from plumbing import jsontext
from plumbing.changes import describe_changes
from plumbing.text import clip
from plumbing.web.pages import page, render_page
from plumbing.web.template_filters import words
from plumbing.web.time_zones import in_readers_zone

_ACCOUNT_CHARS = 300
# An event's line has whichever of these it holds.
_TELLING = ("comment", "note", "in_words", "reasons", "error", "result")


@page(READ_MATCHES)
@in_readers_zone
def call_timeline(request: HttpRequest, call_id: UUID) -> HttpResponse:
    events, call, reviews = read_call(call_id)
    if not may_open(request, call):
        raise PermissionDenied
    if call is None:
        return redirect(f"{reverse('events')}?call={call_id}")
    if call.is_batch:
        return redirect(f"{reverse('calls')}?q=batch:{call_id}")
    if call.grant:
        given = _events(task=[call.first.task], kind=["grant.given"])
        reviews += [event for event in given if event.detail.get("grant") == call.grant]
    return render_page(
        request,
        "governance/call_timeline.html",
        title="Call",
        call=call,
        story=story(call),
        edit=call.edited_by and describe_changes(call.proposed, call.arguments),
        steps=[(e, _account(e.detail)) for e in sorted(events + reviews, key=lambda e: e.id)],
        badge=log_checks.status(),
        last_event_at=max(event.time for event in events),
        observation=_observation(call_id),
    )


def read_call(call_id: UUID) -> tuple[list[Event], LoggedCall | None, list[Event]]:
    """Return a call's events, what they say of it, and the events of its batch's review."""
    events = _events(call=[call_id])
    own = [event for event in events if event.kind in KINDS]
    batch = own and batch_of(own)
    reviews = _events(call=[batch], kind=REVIEW_KINDS) if batch else []
    return events, LoggedCall.of(own, reviews) if own else None, reviews


def may_open(request: HttpRequest, call: LoggedCall | None) -> bool:
    return request.user.has_perm(READ_LOG) or bool(call and (call.rules or call.limits))


def _events(**exact: Any) -> list[Event]:
    return [event for events in Search(exact).pages() for event in events]


def _account(detail: dict[str, Any]) -> str:
    if "before" in detail:
        return clip(describe_changes(detail["before"], detail.get("arguments")), _ACCOUNT_CHARS)
    said = [f"By the grant {detail['grant']}"] if "reviewer" in detail else []
    said += [detail["decision"]] if detail.get("decision") in ("approve", "reject") else []
    if isinstance(would := detail.get("would"), dict):
        said += [
            f'The shadow rule "{rule}" would {words(str(does))}' for rule, does in would.items()
        ]
    if "target" in detail:
        said.append(f"The policy reads {jsontext.brief(detail['target'], _ACCOUNT_CHARS)}")
    for value in filter(None, map(detail.get, _TELLING)):
        said += map(str, value) if isinstance(value, list) else [str(value)]
    return clip(" · ".join(said), _ACCOUNT_CHARS)


def _observation(call_id: UUID) -> str:
    """Return what the model is told, while the call's own row has not been pruned."""
    turn_id = Call.objects.filter(id=call_id).values_list("turn", flat=True).first()
    turn = queries.read_turn(turn_id) if turn_id else None
    return str(TurnAnswer(*turn).result_of(call_id)["observation"]) if turn else ""
