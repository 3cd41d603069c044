"""Give a grant, and let through the held calls that it covers."""

from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from approvals.grants import endings
from approvals.grants.bounds import Bounds, check_fit, marks_of
from approvals.grants.offers import NoGrant, Offer
from approvals.models import Grant, GrantEnding
from audit.log import SYSTEM
from orchestrator.lifecycle import TaskTransaction, transitions
from orchestrator.models import RESULT_COLUMNS, Call, Kind, State
from plumbing.gist import name_of
from plumbing.text import counted, duration, listing
from registry.models import Person
from registry.policy.compiled import ANY_REVIEWER


class Terms(NamedTuple):
    """The terms are what a reviewer asks a grant to cover."""

    calls: int
    seconds: int
    arguments: dict[str, Any]


def draft(txn: TaskTransaction, call: Call, person: Person, offer: Offer, terms: Terms) -> Grant:
    """Return the grant that these terms make, unsaved, or raise if they may not be given."""
    offer.check_size(terms.calls, terms.seconds)
    check_fit(call, terms.arguments)
    route_names = [route.name for route in offer.routes]
    return Grant(
        task=txn.task,
        call=call,
        person=person,
        tool=call.tool,
        arguments=call.arguments,
        marks=marks_of(call),
        bounds=terms.arguments,
        reasons=offer.reasons,
        route_names=route_names,
        route_groups=sorted({route.group or "" for route in offer.routes}),
        max_calls=terms.calls,
        created_at=txn.now,
        expires_at=txn.now + timedelta(seconds=terms.seconds),
        binding=endings.binding(txn.policy, call.tool, route_names),
        policy_version=txn.policy.version,
        task_budget_from=txn.task.budget_from,
    )


def give(txn: TaskTransaction, call: Call, person: Person, offer: Offer, terms: Terms) -> Grant:
    """Give a grant on a call that this person has just approved."""
    if call.state != State.QUEUED:
        raise NoGrant("As edited, this call needs somebody else too, so it gets no grant.")
    grant = draft(txn, call, person, offer, terms)
    grant.save(force_insert=True)
    txn.record(
        "grant.given",
        call,
        grant=str(grant.id),
        terms=terms._asdict(),
        in_words=in_words(grant),
        reasons=grant.reasons,
    )
    _let_through(txn, grant, waiting_beside(call))
    return grant


def use_grants(txn: TaskTransaction, calls: list[Call], **_: Any) -> None:
    """Approve those of a turn's held calls that a grant covers."""
    if any(route.grants for route in txn.policy.routes.values()):
        for grant in endings.in_force(txn):
            _let_through(txn, grant, [call for call in calls if call.state == State.HELD])


def waiting_beside(call: Call) -> list[Call]:
    """Return the task's other held calls to the same tool, oldest first."""
    held = Call.objects.filter(task=call.task_id, state=State.HELD, tool=call.tool, batch=None)
    return list(held.exclude(id=call.id).defer(*RESULT_COLUMNS))


def judge(grant: Grant, calls: Iterable[Call], now: datetime) -> Iterator[tuple[Call, str]]:
    """Yield each held call with why the grant leaves it held, or a blank if it lets it through."""
    bounds, left = Bounds(grant), grant.calls_left
    for call in calls:
        why = _objection(grant, bounds, call, now) or ("" if left else "past the number of calls")
        left -= not why
        yield call, why


def in_words(grant: Grant) -> str:
    span = duration(round((grant.expires_at - grant.created_at).total_seconds()))
    return (
        f"up to {counted(grant.max_calls, 'more call')} to {grant.tool} in this task, within "
        f"{span}, with {Bounds(grant)}"
    )


def _objection(grant: Grant, bounds: Bounds, call: Call, now: datetime) -> str:
    if call.tool != grant.tool or call.kind != Kind.PLAIN or call.batch_id:
        return "another kind of call"
    if call.deadline and call.deadline <= now:
        return "past its deadline"
    if call.distrust:
        return "made while its task was untrusted"
    # The gate checks again before sending that these are still the call's reasons and routes.
    routes = {*grant.route_names, ANY_REVIEWER.name}
    if not (set(call.hold_reasons) <= set(grant.reasons) and set(call.route_names) <= routes):
        return "held for another reason"
    outside = [name_of((name,)) for name in bounds.outside(call)]
    return f"out of bounds: {listing(outside, 5)}" if outside else ""


def _let_through(txn: TaskTransaction, grant: Grant, calls: list[Call]) -> None:
    covered = [call for call, why in judge(grant, calls, txn.now) if not why]
    for call in covered:
        transitions.approve_by_grant(txn, txn.call(call.id), grant.id, grant.person.username)
    grant.used += len(covered)
    if not grant.calls_left:
        endings.end(txn, grant, GrantEnding.USED_UP, SYSTEM)
    elif covered:
        grant.save(update_fields=["used"])
