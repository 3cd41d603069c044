"""Keep the tasks of people who have signed in true to their accounts, for their waiting calls."""

from django.db.models import Exists, OuterRef, Q

from orchestrator.lifecycle import TaskTransaction, sweep_tasks, task_actions
from orchestrator.models import Task
from registry.models import Person


def user_of(person: Person | None) -> tuple[str, str]:
    return (person.username, person.user_role) if person else ("", "")


def follow_people() -> bool:
    theirs = Q(pk=OuterRef("person_id"))
    alike = Person.objects.filter(
        theirs, username=OuterRef("user_id"), user_role=OuterRef("user_role")
    )
    has_left = Exists(Person.objects.not_admitted().filter(theirs))
    tasks = Task.objects.filter(closed_at=None, person_id__isnull=False)
    outdated = tasks.filter(has_left | (Q(is_trial=False) & ~Exists(alike)))
    return sweep_tasks(outdated.values_list("id", flat=True), follow_person)


def follow_person(txn: TaskTransaction) -> None:
    """Give the task its person's present name and role. Its budget and trust stay."""
    task = txn.task
    person = Person.objects.get(pk=task.person_id or 0)
    if not person.is_admitted:
        task_actions.close(txn, "Its user may no longer sign in.")
    elif not task.is_trial and (task.user_id, task.user_role) != user_of(person):
        task.user_id, task.user_role = user_of(person)
        task.scopes = txn.policy.scopes(agent=task.agent, task_type=task.type, role=task.user_role)
        txn.record("task.user_changed", role=task.user_role, scopes=task.scopes)
