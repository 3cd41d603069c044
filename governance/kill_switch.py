"""Halt and resume calls. This needs no publish and no second person."""

from typing import Any

from django.db import transaction

from audit.log import Actor, Entry, record
from orchestrator.lifecycle import lock_task, transitions
from orchestrator.models import Call, Halt, Kind, State
from plumbing.errors import Conflict, NotFound
from plumbing.text import suggestion
from registry.versions import policy_in_force


def targets() -> list[str]:
    policy = policy_in_force()
    return [
        "everything",
        "writes",
        *(f"agent {name}" for name in policy.agents),
        *(f"tool {name}" for name in policy.tools),
    ]


def halt(target: str, *, actor: Actor, reason: str = "") -> None:
    # A misspelled name must not pass for a halt.
    if target not in (known := targets()):
        raise NotFound(f'The published policy has no "{target}".{suggestion(target, known)}')
    with transaction.atomic():
        _, is_new = Halt.objects.get_or_create(
            target=target, defaults={"reason": reason, "halted_by": actor}
        )
        if is_new:
            record(Entry("calls.halted", actor, {"target": target, "reason": reason}))
    _stop_queued_calls(target, actor)


@transaction.atomic
def resume(target: str, *, actor: Actor) -> bool:
    """Lift a halt, and say whether there was one. Other halts that cover the same calls stay."""
    lifted, _ = Halt.objects.filter(target=target).delete()
    if lifted:
        record(Entry("calls.resumed", actor, {"target": target}))
    return bool(lifted)


def refuse_listing(**_: Any) -> None:
    """Keep an import from reaching its upstream while everything is halted."""
    if Halt.objects.filter(target="everything").exists():
        raise Conflict("Everything is halted, so no upstream is contacted. Resume first.")


def _stop_queued_calls(target: str, actor: Actor) -> None:
    """Refuse the queued calls that a halt covers.

    Their jobs would too, but perhaps only after the halt has been lifted.
    """
    queued = Call.objects.filter(state=State.QUEUED, kind=Kind.PLAIN)
    for task_id in set(queued.values_list("task", flat=True)):
        with lock_task(task=task_id, actor=actor) as txn:
            for call in txn.open_calls():
                tool = txn.policy.tools.get(call.tool)
                covered = tool and target in Halt.targets_over(txn.task.agent, tool)
                if covered and (call.state, call.kind) == (State.QUEUED, Kind.PLAIN):
                    transitions.recheck(txn, call)
