"""Send the Celery jobs that run calls and take previews."""

from collections.abc import Iterable
from uuid import UUID

from plumbing.jobs import send

JOB_NAME = "callwarden.run_call"
PREVIEW_JOB_NAME = "callwarden.take_preview"
# Past the soft limit a job has this long to record its outcome before it is killed.
HARD_LIMIT_MARGIN_S = 8


def send_jobs(calls: Iterable[tuple[UUID, UUID, float]]) -> None:
    """Send a job for each call, given as its task's id, its own id and its timeout."""
    for task_id, call_id, timeout_s in calls:
        limits = {"soft_time_limit": timeout_s, "time_limit": timeout_s + HARD_LIMIT_MARGIN_S}
        if not send(JOB_NAME, [str(task_id), str(call_id), timeout_s], **limits):
            return


def send_preview(call_id: UUID) -> None:
    # The job bounds itself by its read tool's timeout.
    send(PREVIEW_JOB_NAME, [str(call_id)])
