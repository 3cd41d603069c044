"""Send the Celery jobs that run calls and take previews."""

from collections.abc import Iterable
from uuid import UUID

from plumbing.jobs import QUEUE, send

JOB_NAME = "callwarden.run_call"
PREVIEW_JOB_NAME = "callwarden.take_preview"
# Past the soft limit, a Python tool's job has this long to record its outcome before it is killed.
HARD_LIMIT_MARGIN_S = 8


def send_jobs(calls: Iterable[tuple[UUID, UUID, float]], *, queue: str = QUEUE) -> None:
    """Send a job for each call, given as its task's id, its own id and its timeout."""
    for task_id, call_id, timeout_s in calls:
        arguments = [str(task_id), str(call_id), timeout_s]
        if not send(JOB_NAME, arguments, queue=queue, **_limits(timeout_s)):
            return


def send_preview(call_id: UUID, *, queue: str = QUEUE, timeout_s: float | None = None) -> None:
    # The job bounds itself by its read tool's timeout, which may not be known yet.
    send(PREVIEW_JOB_NAME, [str(call_id)], queue=queue, **_limits(timeout_s) if timeout_s else {})


def _limits(timeout_s: float) -> dict[str, float]:
    return {"soft_time_limit": timeout_s, "time_limit": timeout_s + HARD_LIMIT_MARGIN_S}
