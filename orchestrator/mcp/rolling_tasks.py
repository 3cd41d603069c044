"""Provide the task for MCP calls that name none.

Each key has one, whose budget renews each window.
"""

from datetime import datetime, timedelta
from typing import cast
from uuid import UUID

from django.db import transaction
from django.utils import timezone

from audit.log import Actor, agent_actor
from orchestrator.gate import budget
from orchestrator.gate.task_terms import PRIVATE_FROM_BEFORE
from orchestrator.lifecycle import lock_task, task_actions
from orchestrator.models import RollingTask, Task
from plumbing.db.locks import lock
from plumbing.db.sql import fetch
from plumbing.errors import Forbidden
from registry.models import Key
from registry.versions import NUMBER_IN_FORCE, policy_in_force, policy_version

# `last_seen_at` may lag by this much, so that a busy key's calls need not write it.
_SEEN_EVERY = timedelta(seconds=1)
_PRESENT = f"""
    SELECT task.id, type, budget_from, last_seen_at, ({NUMBER_IN_FORCE})
    FROM {RollingTask._meta.db_table} JOIN {Task._meta.db_table} AS task ON task.id = task_id
    WHERE key_id = %s AND closed_at IS NULL
"""


def rolling_task_id(key: Key) -> UUID:
    now = timezone.now()
    for task_id, task_type, budget_from, seen_at, version in fetch(_PRESENT, [key.pk]):
        agent = policy_version(version).agents.get(key.agent)
        if (
            agent
            and agent.task_types[:1] == [task_type]
            and now - seen_at < _SEEN_EVERY
            and now - budget_from < timedelta(seconds=agent.mcp_window_s)
        ):
            return cast(UUID, task_id)
    return _rolled(key, now)


def _rolled(key: Key, now: datetime) -> UUID:
    agent = policy_in_force().agents.get(key.agent)
    if agent is None or not agent.task_types:
        raise Forbidden(f'The published policy gives the agent "{key.agent}" no task type.')
    window, task_type = timedelta(seconds=agent.mcp_window_s), agent.task_types[0]
    with transaction.atomic():
        lock(f"rolling task of key {key.pk}")
        rolling = RollingTask.objects.select_related("task").filter(key=key).first()
        if rolling is None or _has_lapsed(rolling, window, now):
            task = task_actions.open_task(key.agent, task_type, key=key)
        elif (task := rolling.task).closed_at:
            # Closing it is no way to clear its trust state.
            task = task_actions.open_task(
                key.agent,
                task_type,
                key=key,
                trusted=task.trusted,
                private_from=task.private_from and PRIVATE_FROM_BEFORE,
            )
        RollingTask(key=key, task=task, last_seen_at=now).save()
    if now - task.budget_from >= window or task.type != task_type:
        renew(task.id, task_type, window, agent_actor(key.agent))
    return task.id


def _has_lapsed(rolling: RollingTask, window: timedelta, now: datetime) -> bool:
    if now - rolling.last_seen_at < window + _SEEN_EVERY:
        return False
    return bool(rolling.task.closed_at) or not task_actions.has_unfinished_writes(rolling.task, now)


def renew(task_id: UUID, task_type: str, window: timedelta, actor: Actor) -> None:
    with lock_task(task=task_id, actor=actor) as txn:
        task = txn.task
        if txn.now - task.budget_from < window and task.type == task_type:
            return
        task_actions.apply_task_type(task, txn.policy, task_type, txn.now)
        # Unfinished calls keep their charge, since they may yet give it back.
        task.used = {}
        for call in txn.open_calls():
            task.used = budget.plus(task.used, call.charge)
        task.refusals = 0
        txn.record("task.renewed", scopes=task.scopes, budget=task.budget_report())


def renew_for_new_scopes(agent: str, *, actor: Actor) -> None:
    """Renew the agent's rolling tasks early, if that gives them other scopes. Trust stays."""
    policy = policy_in_force()
    for task in Task.objects.filter(rollingtask__key__agent=agent, closed_at=None):
        if policy.scopes(agent=agent, task_type=task.type, role="") not in (task.scopes, []):
            renew(task.id, task.type, timedelta(0), actor)


def reset(rolling: RollingTask, *, actor: Actor) -> None:
    """Give the key a new task at its next call. Held calls of the old one can still be decided."""
    with lock_task(task=rolling.task_id, actor=actor) as txn:
        rolling.delete()
        txn.record("task.reset", trusted=txn.task.trusted)
