"""Open and close tasks."""

import secrets
from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import Any
from uuid import UUID

from django.db import transaction
from django.db.models import Max, Q
from django.utils import timezone

from audit.log import Actor, agent_actor, record
from orchestrator.gate.task_terms import OPENED_UNTRUSTED, task_terms
from orchestrator.lifecycle import (
    TaskTransaction,
    lock_task,
    rate_limits,
    sweep_tasks,
    task_entry,
    transitions,
)
from orchestrator.masking.secrets import Secrets
from orchestrator.models import NOT_FINAL, UNSENT, Kind, RollingTask, Task
from plumbing.errors import Forbidden, NotFound, TooManyRequests
from plumbing.ids import new_id
from plumbing.text import listing
from plumbing.tracing import NO_PARENT, Parent
from registry.models import Key
from registry.policy.compiled import Policy
from registry.versions import policy_in_force

# A rolling task waits this long for its agent to ask how a write ended. Meanwhile its trust state
# stays too, so this cannot be for ever.
UNREPORTED_KEPT_FOR = timedelta(days=7)


def open_task(
    agent: str,
    task_type: str,
    *,
    key: Key | None = None,
    person_id: int | None = None,
    is_trial: bool = False,
    user_id: str = "",
    user_role: str = "",
    trusted: bool = True,
    private_from: str = "",
    goal: str = "",
    parent: Parent = NO_PARENT,
    attributes: Mapping[str, Any] | None = None,
    task_id: UUID | None = None,
    actor: Actor | None = None,
) -> Task:
    """Open a task. Its `actor` is the agent, unless a person opens it in the agent's name."""
    policy = policy_in_force()
    if agent not in policy.agents:
        raise Forbidden(f'The agent "{agent}" is not in the published policy.')
    if task_type not in (allowed := policy.agents[agent].task_types):
        raise Forbidden(
            f'This agent may not open a task of type "{task_type}". '
            f"It may open: {listing(allowed) or 'none'}."
        )
    if not policy.may_act_for(agent, user_role):
        raise Forbidden(f'This agent may not act for users of role "{user_role}".')
    now = timezone.now()
    task = Task(
        id=task_id or new_id(),
        agent=agent,
        user_id=user_id,
        user_role=user_role,
        opened_by_key=str(key.pk) if key else "",
        person_id=person_id,
        is_trial=is_trial,
        goal=goal,
        attributes=attributes or {},
        trace_id=parent.trace_id or secrets.token_hex(16),
        parent_span=parent.span_id,
        untrusted_because="" if trusted else OPENED_UNTRUSTED,
        private_from=private_from,
        opened_at=now,
    )
    apply_task_type(task, policy, task_type, now)
    detail = {
        "role": user_role,
        "goal": Secrets().mask_text(goal),
        "attributes": Secrets().mask(task.attributes),
        "trusted": task.trusted,
        "scopes": task.scopes,
        "budget": task.budget_report(),
    }
    with transaction.atomic():
        if (most := policy.agents[agent].tasks_per_day) is not None:
            if rate_limits.TASKS.used(agent, now) >= most:
                raise TooManyRequests(f"This agent may open {most} tasks in 24 hours, and has.")
            rate_limits.TASKS.add(agent, now, 1)
        task.save(force_insert=True)
        actor = actor or agent_actor(agent)
        record(task_entry(task, "task.opened", actor, detail, policy_version=policy.version))
    return task


def apply_task_type(task: Task, policy: Policy, task_type: str, now: datetime) -> None:
    """Give the task the scopes and budget that its type has in this policy version."""
    task.scopes, task.limits, task.untrusted_because = task_terms(
        policy,
        agent=task.agent,
        task_type=task_type,
        role=task.user_role,
        untrusted_because=task.untrusted_because,
    )
    task.type, task.policy_version = task_type, policy.version
    # The defaults are spelled out, so that a later release cannot change them.
    task.budget = task.limits.model_dump(mode="json")
    task.budget_from, task.exhausted = now, False
    task.idle_close_s = policy.task_types[task_type].idle_close_s
    task.idle_check_at = now + timedelta(seconds=task.idle_close_s)


def get_own_task(agent: str, task_id: UUID, person_id: int | None = None) -> Task:
    if task := Task.objects.filter(id=task_id, agent=agent, person_id=person_id).first():
        return task
    raise NotFound("There is no such task.")


def close_task(task_id: UUID, *, actor: Actor) -> Task:
    """End a task and cancel what it has not sent. Closing it again changes nothing."""
    with lock_task(task=task_id, actor=actor) as txn:
        close(txn, "The task was closed.")
    return txn.task


def has_unfinished_writes(task: Task, now: datetime) -> bool:
    """Say whether a write is open, unsettled or unreported. A new task would repeat it."""
    unreported = Q(unreported=True, ended_at__gte=now - UNREPORTED_KEPT_FOR)
    writes = task.calls.filter(kind=Kind.PLAIN).exclude(operation="read")
    return writes.filter(Q(state__in=NOT_FINAL) | unreported).exists()


def close_idle_tasks() -> bool:
    due = Task.objects.filter(closed_at=None, idle_check_at__lte=timezone.now())
    return sweep_tasks(due.values_list("id", flat=True)[:500], _close_if_idle)


def _close_if_idle(txn: TaskTransaction) -> None:
    task = txn.task
    times = [
        task.opened_at,
        task.turns.aggregate(last=Max("created_at"))["last"],
        task.calls.aggregate(last=Max("ended_at"))["last"],
        txn.now if txn.open_calls() or _awaits_its_agent(txn) else None,
    ]
    task.idle_check_at = max(filter(None, times)) + timedelta(seconds=task.idle_close_s)
    if task.idle_check_at <= txn.now:
        close(txn, "The task was idle.")


def _awaits_its_agent(txn: TaskTransaction) -> bool:
    """Say whether a rolling task must stay open for an unfinished write.

    A closed task refuses a resend, but a closed rolling task would be replaced by one that takes
    it.
    """
    is_rolling = RollingTask.objects.filter(task=txn.task).exists()
    return is_rolling and has_unfinished_writes(txn.task, txn.now)


def close(txn: TaskTransaction, why: str) -> None:
    if txn.task.closed_at:
        return
    for call in txn.open_calls():
        if call.state in UNSENT and call.kind == Kind.PLAIN:
            transitions.cancel(txn, call, why)
    txn.task.closed_at = txn.now
    txn.record("task.closed", reasons=[why], budget=txn.task.budget_report())
