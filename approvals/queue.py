"""Decide which calls are in a person's queue, and whether they may vote on one."""

from django.db.models import Case, Q, QuerySet, When
from django.utils import timezone

from orchestrator.models import RESULT_COLUMNS, Call, State, Task
from plumbing.errors import Forbidden
from registry.models import Person
from registry.policy.values import RISKS

_RISK_RANK = Case(*(When(risk=risk, then=rank) for rank, risk in enumerate(RISKS)))


def groups_of(person: Person) -> list[str]:
    """Return the person's reviewer groups, with the blank one that every reviewer is in."""
    return ["", *person.groups]


def routes_for(person: Person, call: Call) -> list[str]:
    """Return the call's routes that this person can speak for."""
    groups = groups_of(person)
    return [
        route["name"]
        for route in call.routes
        if route["group"] in groups or (route["escalated"] and route["escalate_to"] in groups)
    ]


def is_own_task(person: Person, task: Task) -> bool:
    names = (name.upper() for name in _own_user_ids(person))
    return task.person_id == person.pk or task.user_id.upper() in names


def check_may_decide(person: Person, call: Call) -> None:
    if call.routes and not routes_for(person, call):
        raise Forbidden("This call is routed to a group that you are not in.")
    if is_own_task(person, call.task):
        raise Forbidden("This call was made for you, so somebody else must decide it.")


def routed_to(person: Person, *, or_unrouted: bool = False, or_own: bool = False) -> QuerySet[Call]:
    """Return the calls that are, or were, this person's to decide.

    `or_own` adds those that would be, had they not been made for this person.
    """
    theirs = Q(route_groups__overlap=groups_of(person))
    calls = Call.objects.filter(theirs | Q(route_groups=[]) if or_unrouted else theirs)
    if not or_own:
        calls = calls.exclude(task__person_id=person.pk)
        for name in _own_user_ids(person):
            calls = calls.exclude(task__user_id__iexact=name)
    return calls.select_related("task").prefetch_related("votes__person").defer(*RESULT_COLUMNS)


def queue_for(person: Person, *, or_own: bool = False) -> QuerySet[Call]:
    held = Q(state=State.HELD, batch=None, deadline__gt=timezone.now())
    return routed_to(person, or_own=or_own).filter(held)


def most_urgent_first(calls: QuerySet[Call]) -> QuerySet[Call]:
    return calls.order_by(_RISK_RANK.desc(), "deadline", "id")


def _own_user_ids(person: Person) -> list[str]:
    return [name for name in (person.username, person.email) if name]
