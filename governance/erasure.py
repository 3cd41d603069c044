"""Erase what we hold of one user: their tasks, their connections, and their events' payloads."""

from dataclasses import asdict, dataclass

from django.db import transaction
from django.db.models import Q, QuerySet

from audit.log import Actor, Entry, record
from audit.models import Event
from audit.storage import payload_erasure
from governance import leavers, retention
from governance.models import Incident, Replay
from orchestrator.lifecycle.task_actions import close_task
from orchestrator.models import NOT_FINAL, Call, Kind, LimitUse, State, Task
from plumbing.db import patience
from plumbing.db.locks import session_lock
from plumbing.errors import Conflict, Problem
from plumbing.notifications import outbox
from plumbing.text import counted, listing
from registry.models import ConnectedAccount, Consent, Person

_AT_ONCE = 200


@dataclass(frozen=True)
class ErasureResult:
    tasks: int
    payloads: int
    archived_payloads: int
    missing_archives: list[str]
    # A person who was renamed has events under each name, and one may be another's by now.
    other_names: list[str]

    @property
    def is_complete(self) -> bool:
        return not (self.missing_archives or self.other_names)

    def __str__(self) -> str:
        said = (
            f"Erased {counted(self.tasks, 'task')}, {counted(self.payloads, 'payload')} in the "
            f"database and {self.archived_payloads:,} in archives."
        )
        if self.missing_archives:
            said += (
                " These archives are not in their folder; put them back and erase again: "
                f"{listing(self.missing_archives, 10)}."
            )
        if self.other_names:
            said += (
                " This person was renamed, and the log still holds what they did under another "
                f"name. Erase that too: {listing(self.other_names, 10)}."
            )
        return said


def erase(user: str, *, actor: Actor) -> ErasureResult:
    """Erase a user. It can be run again, and then finishes what an interrupted run left."""
    if not user:
        raise Problem("Give the user's id.")
    # A person's task takes each new name of theirs, so only the log knows of an earlier one.
    had_name = Q(person_id__isnull=False, id__in=Event.objects.filter(user=user).values("task"))
    tasks = Task.objects.filter(Q(user_id=user) | had_name)
    with patience.of(patience.LONG), session_lock(retention.LOCK, wait=True):
        task_ids, other_names = list(tasks.values_list("id", flat=True)), _names_in(tasks) - {user}
        _refuse_calls_in(tasks, [State.RUNNING, State.UNKNOWN])
        with transaction.atomic():
            record(Entry(payload_erasure.ERASING, actor, user=user))
        for person in Person.objects.filter(username=user):
            leavers.disconnect(person, "Their data was erased.", actor=actor)
            Consent.objects.filter(person=person).delete()
        for task_id in tasks.filter(id__in=task_ids, closed_at=None).values_list("id", flat=True):
            close_task(task_id, actor=actor)
        for start in range(0, len(task_ids), _AT_ONCE):
            _delete(tasks.filter(id__in=task_ids[start : start + _AT_ONCE]))
        _forget_examples()
        LimitUse.objects.filter(Q(user_id=user) | Q(label=user)).update(user_id="", label="")
        ConnectedAccount.objects.filter(connected_by=user).update(connected_by="")
        Incident.objects.filter(user=user).update(note="")
        erased = ErasureResult(
            len(task_ids),
            payload_erasure.erase_payloads(user),
            *payload_erasure.erase_in_archives(user),
            sorted(other_names),
        )
        with transaction.atomic():
            record(Entry(payload_erasure.ERASED, actor, asdict(erased), user=user))
    return erased


def _names_in(tasks: QuerySet[Task]) -> set[str]:
    theirs = list(tasks.filter(person_id__isnull=False).values_list("id", flat=True))
    events = Event.objects.filter(task__in=theirs).exclude(user="")
    return set(events.values_list("user", flat=True).distinct())


def _refuse_calls_in(tasks: QuerySet[Task], states: list[State]) -> None:
    """Refuse while a call may yet happen or may have happened, as only its row knows of that."""
    not_final = Call.objects.filter(task__in=tasks, state__in=states, kind=Kind.PLAIN)
    if call := not_final.first():
        cure = "Settle it" if call.state == State.UNKNOWN else "Wait for it to end"
        raise Conflict(f"This user's call {call.id} is {call.state}. {cure}, then erase again.")


@transaction.atomic
def _delete(tasks: QuerySet[Task]) -> None:
    _refuse_calls_in(tasks, NOT_FINAL)
    held = Call.objects.filter(task__in=tasks, held_at__isnull=False)
    outbox.unquote("call", {str(call_id) for call_id in held.values_list("id", flat=True)})
    tasks.only("id").delete()


def _forget_examples() -> None:
    """Drop all replays' examples. They hold arguments, and a replay does not know whose."""
    for replay in Replay.objects.exclude(report=None).only("report"):
        groups = [group | {"examples": []} for group in replay.report["groups"]]
        Replay.objects.filter(pk=replay.pk).update(report=replay.report | {"groups": groups})
