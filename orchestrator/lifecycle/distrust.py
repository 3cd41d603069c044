"""Let a person make their untrusted task trusted again.

Clearing distrust starts a new conversation in the same task, so that its budget and unfinished
writes carry over. Calls from before are still judged as untrusted: see `Call.distrust`.
"""

from uuid import UUID

from audit.log import person_actor
from orchestrator.built_in_tools import READ_RESULT
from orchestrator.lifecycle import TaskTransaction, lock_task
from orchestrator.models import Call, Kind, State, Task
from plumbing.errors import Forbidden, NotFound
from registry.models import Person
from registry.policy.compiled import Policy


def may_clear(policy: Policy, task: Task) -> bool:
    agent, task_type = policy.agents.get(task.agent), policy.task_types.get(task.type)
    return bool(agent and agent.may_clear_distrust and task_type and not task_type.always_untrusted)


def clear(task_id: UUID, person: Person) -> None:
    with lock_task(task=task_id, actor=person_actor(person.username)) as txn:
        task = txn.task
        if task.person_id != person.pk:
            raise NotFound("There is no such task.")
        if not may_clear(txn.policy, task):
            raise Forbidden("The policy does not let you make this task trusted again.")
        if not task.trusted:
            txn.record("task.distrust_cleared", reasons=[task.untrusted_because])
            task.cleared_at = [*task.cleared_at, txn.now]
            task.cleared_distrust, task.untrusted_because = task.untrusted_because, ""


def note_shown_again(txn: TaskTransaction, earlier: Call, by: Call) -> None:
    """Distrust a cleared task again if it is about to be shown an untrusted result from before."""
    if not (txn.task.cleared_at and txn.task.trusted):
        return
    if earlier.tool == READ_RESULT.name and earlier.state == State.SUCCEEDED:
        earlier = txn.call(UUID(earlier.arguments["call"]))
    earlier = txn.call(earlier.joins_id or earlier.id)
    parts = txn.items(earlier.id) if earlier.kind == Kind.BATCH else [earlier]
    if any(txn.call(part.joins_id or part.id).untrusted for part in parts):
        txn.task.untrusted_because = f"An untrusted result of {earlier.tool} was read again."
        txn.record("task.untrusted", by, reasons=[txn.task.untrusted_because])
