"""Which held calls a person may decide."""

from django.db.models import QuerySet
from django.utils import timezone

from orchestrator.models import Call, State
from plumbing.problems import Forbidden
from registry.models import Person


def _own_user_ids(person: Person) -> list[str]:
    return [name for name in (person.username, person.email) if name]


def routes_for(person: Person, call: Call) -> list[str]:
    """The call's routes that this person can speak for."""
    return [route["name"] for route in call.routes if route["group"] in ("", *person.groups)]


def check_standing(person: Person, call: Call) -> None:
    if call.routes and not routes_for(person, call):
        raise Forbidden("This call is routed to a group that you are not in.")
    if call.task.user_id.upper() in (name.upper() for name in _own_user_ids(person)):
        raise Forbidden("This call was made for you, so somebody else must decide it.")


def without_own(person: Person, calls: QuerySet[Call]) -> QuerySet[Call]:
    for name in _own_user_ids(person):
        calls = calls.exclude(task__user_id__iexact=name)
    return calls


def queue_for(person: Person) -> QuerySet[Call]:
    held = Call.objects.filter(state=State.HELD, batch=None, deadline__gt=timezone.now())
    theirs = without_own(person, held.filter(route_groups__overlap=["", *person.groups]))
    return theirs.select_related("task").prefetch_related("votes__person").order_by("id")
