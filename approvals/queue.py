"""Which held calls a person may decide."""

from django.db.models import Q, QuerySet
from django.utils import timezone

from orchestrator.models import Call, State, Task
from registry.models import Person


def _own_user_ids(person: Person) -> list[str]:
    return [name for name in (person.username, person.email) if name]


def is_own(person: Person, task: Task) -> bool:
    return task.user_id.upper() in (name.upper() for name in _own_user_ids(person))


def routes_for(person: Person, call: Call) -> list[str]:
    """The call's routes that this person can speak for."""
    return [route["name"] for route in call.routes if route["group"] in ("", *person.groups)]


def queue_for(person: Person) -> QuerySet[Call]:
    own = Q()
    for name in _own_user_ids(person):
        own |= Q(task__user_id__iexact=name)
    held = Call.objects.filter(state=State.HELD, deadline__gt=timezone.now())
    return (
        held.filter(route_groups__overlap=["", *person.groups])
        .exclude(own)
        .select_related("task")
        .prefetch_related("votes__person")
        .order_by("id")
    )
