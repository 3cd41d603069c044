"""Provide the task for MCP calls that name none.

Each key has one, and each person has one for each agent. Its budget renews each window.
"""

from datetime import datetime, timedelta
from functools import partial
from typing import Any, cast
from uuid import UUID

from django.db import transaction
from django.utils import timezone

from audit.log import SYSTEM, Actor, agent_actor
from orchestrator.gate import budget
from orchestrator.gate.task_terms import PRIVATE_FROM_BEFORE
from orchestrator.lifecycle import lock_task, task_actions
from orchestrator.lifecycle.people_tasks import follow_person, user_of
from orchestrator.mcp.bearers import Bearer
from orchestrator.models import RollingTask, Task
from plumbing.db.locks import lock
from plumbing.db.sql import fetch
from plumbing.errors import Forbidden
from registry.versions import NUMBER_IN_FORCE, policy_in_force, policy_version

# `last_seen_at` may lag by this much, so that a busy key's calls need not write it.
_SEEN_EVERY = timedelta(seconds=1)
_PRESENT = f"""
    SELECT task.id, type, user_id, user_role, budget_from, last_seen_at, ({NUMBER_IN_FORCE})
    FROM {RollingTask._meta.db_table} AS rolling
    JOIN {Task._meta.db_table} AS task ON task.id = task_id
    WHERE closed_at IS NULL AND
"""
_OF_KEY = f"{_PRESENT} key_id = %s"
_OF_PERSON = f"{_PRESENT} rolling.agent = %s AND rolling.person_id = %s"


def rolling_task_id(bearer: Bearer) -> UUID:
    now = timezone.now()
    rows = fetch(_OF_KEY, [bearer.key.pk]) if bearer.key else fetch(_OF_PERSON, [*bearer.owner])
    for task_id, task_type, user_id, user_role, budget_from, seen_at, version in rows:
        agent = policy_version(version).agents.get(bearer.agent)
        if (
            agent
            and agent.task_types[:1] == [task_type]
            and (user_id, user_role) == user_of(bearer.person)
            and now - seen_at < _SEEN_EVERY
            and now - budget_from < timedelta(seconds=agent.mcp_window_s)
        ):
            return cast(UUID, task_id)
    return _rolled(bearer, now)


def _rolled(bearer: Bearer, now: datetime) -> UUID:
    agent, key, person = policy_in_force().agents.get(bearer.agent), bearer.key, bearer.person
    if agent is None or not agent.task_types:
        raise Forbidden(f'The published policy gives the agent "{bearer.agent}" no task type.')
    window, task_type = timedelta(seconds=agent.mcp_window_s), agent.task_types[0]
    user_id, user_role = user_of(person)
    open_task = partial(
        task_actions.open_task,
        agent.name,
        task_type,
        key=key,
        person_id=bearer.owner.person_id,
        user_id=user_id,
        user_role=user_role,
    )
    whose: dict[str, Any] = {"key": key} if key else {"person": person, "agent": agent.name}
    with transaction.atomic():
        lock(f"rolling task of key {key.pk}" if key else f"rolling task of {bearer.owner}")
        rolling = RollingTask.objects.select_related("task").filter(**whose).first()
        if rolling is None or _has_lapsed(rolling, window, now):
            task = open_task()
        elif (task := rolling.task).closed_at:
            # Closing it is no way to clear its trust state.
            private_from = task.private_from and PRIVATE_FROM_BEFORE
            task = open_task(trusted=task.trusted, private_from=private_from)
        RollingTask(pk=rolling.pk if rolling else None, task=task, last_seen_at=now, **whose).save()
    if (task.user_id, task.user_role) != (user_id, user_role):
        with lock_task(task=task.id, actor=SYSTEM) as txn:
            follow_person(txn)
    if now - task.budget_from >= window or task.type != task_type:
        renew(task.id, task_type, window, agent_actor(agent.name))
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
    for task in Task.objects.filter(rollingtask__isnull=False, agent=agent, closed_at=None):
        scopes = policy.scopes(agent=agent, task_type=task.type, role=task.user_role)
        if scopes and scopes != task.scopes:
            renew(task.id, task.type, timedelta(0), actor)


def reset(rolling: RollingTask, *, actor: Actor) -> None:
    """Give the caller a new task at its next call. The old one's held calls stay."""
    with lock_task(task=rolling.task_id, actor=actor) as txn:
        rolling.delete()
        txn.record("task.reset", trusted=txn.task.trusted)
