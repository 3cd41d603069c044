"""The task for MCP calls that name none. Each key has one, whose budget renews every window."""

from datetime import timedelta
from uuid import UUID

from django.db import transaction
from django.utils import timezone

from audit.log import Actor, agent_actor
from orchestrator import tasks
from orchestrator.gate import budget
from orchestrator.lifecycle import changing
from orchestrator.models import RollingTask
from plumbing.locks import lock
from plumbing.problems import Forbidden
from registry.models import Key
from registry.published import policy_in_force


def rolling_task_id(key: Key) -> UUID:
    agent, now = policy_in_force().agents.get(key.agent), timezone.now()
    if agent is None or not agent.task_types:
        raise Forbidden(f'The published policy gives the agent "{key.agent}" no task type.')
    window, task_type = timedelta(seconds=agent.mcp_window_s), agent.task_types[0]
    with transaction.atomic():
        lock(f"rolling task of key {key.pk}")
        rolling = RollingTask.objects.select_related("task").filter(key=key).first()
        if rolling is None or now - rolling.last_seen_at >= window:
            task = tasks.open_task(key.agent, task_type)
        elif (task := rolling.task).closed_at:
            # Closing it is no way to clear its trust state.
            task = tasks.open_task(
                key.agent,
                task_type,
                trusted=task.trusted,
                private_from=task.private_from and tasks.PRIVATE_FROM_BEFORE,
            )
        RollingTask(key=key, task=task, last_seen_at=now).save()
    if now - task.budget_from >= window or task.type != task_type:
        _renew(task.id, task_type, window, agent_actor(key.agent))
    return task.id


def _renew(task_id: UUID, task_type: str, window: timedelta, actor: Actor) -> None:
    with changing(task=task_id, actor=actor) as change:
        task = change.task
        if change.now - task.budget_from < window and task.type == task_type:
            return
        tasks.put_under(task, change.policy, task_type, change.now)
        # Unfinished calls keep their charge, since they may yet give it back.
        task.used = {}
        for call in change.open_calls():
            task.used = budget.plus(task.used, call.charge)
        task.refusals = 0
        change.note("task.renewed", scopes=task.scopes, budget=task.budget_report())


def reset(rolling: RollingTask, *, actor: Actor) -> None:
    """The key's next call gets a new task. Held calls of the old one can still be decided."""
    with changing(task=rolling.task_id, actor=actor) as change:
        rolling.delete()
        change.note("task.reset", trusted=change.task.trusted)
