"""Record a request that was refused before it held a call, as every attempt goes in the log."""

from uuid import UUID

from django.db import transaction

from audit.log import Entry, agent_actor, record
from orchestrator.lifecycle import task_entry
from orchestrator.models import Task


@transaction.atomic
def record_refusal(
    agent: str, path: str, status: int, why: str, task_id: UUID | None = None, user: str = ""
) -> None:
    kind, actor = "request.refused", agent_actor(agent)
    detail = {"path": path, "status": int(status), "reasons": [why]}
    task = Task.objects.filter(id=task_id, agent=agent, person_id=None).first() if task_id else None
    record(
        task_entry(task, kind, actor, detail)
        if task
        else Entry(kind, actor, detail, agent=agent, user=user)
    )
