"""List writes whose outcome nobody knows, and let a person settle one."""

from uuid import UUID

from django.db.models import QuerySet

from approvals.queue import check_may_decide, routed_to
from audit.log import person_actor
from orchestrator.lifecycle import lock_task, transitions
from orchestrator.models import Call, Kind, State
from registry.models import Person


def unknown_for(person: Person) -> QuerySet[Call]:
    """Return the unknown outcomes that this person may settle.

    A call that was held goes to those who could decide it, and any other to every reviewer.
    """
    unknown = routed_to(person, or_unrouted=True).filter(state=State.UNKNOWN, kind=Kind.PLAIN)
    return unknown.order_by("id")


def settle(person: Person, call_id: UUID, *, effect: str, note: str) -> Call:
    with lock_task(call=call_id, actor=person_actor(person.username)) as txn:
        call = txn.call(call_id)
        check_may_decide(person, call)
        transitions.settle_unknown(txn, call, done=effect == "done", note=note)
    return call
