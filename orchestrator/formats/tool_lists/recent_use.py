"""Order tools by how much they were called of late."""

from datetime import timedelta

from django.db.models import Q, Sum
from django.utils import timezone

from audit.models import Tally
from audit.stats.measures import OK, Measure
from audit.stats.tallies import DAY, floor
from orchestrator.gate import TaskState
from registry.policy.compiled import Tool

_RECENT = timedelta(days=7)


def most_used_first(tools: list[Tool], task: TaskState) -> list[Tool]:
    """Order tools by their successful calls in this task type: the agent's, then every agent's.

    The counts come from the dashboards' daily tallies, so no call is read. Providers cache a prompt
    by its list of tools, so a tool moves only when its count reaches a power of two.
    """
    counts = (
        Tally.objects.filter(
            measure=Measure.OUTCOME,
            grain_s=DAY,
            start__gte=floor(timezone.now() - _RECENT, DAY),
            task_type=task.type,
            label=OK,
        )
        .values_list("tool")
        .annotate(own=Sum("count", filter=Q(agent=task.agent), default=0), everybody=Sum("count"))
    )
    levels = {name: (int(own).bit_length(), int(every).bit_length()) for name, own, every in counts}
    return sorted(tools, key=lambda tool: levels.get(tool.name, (0, 0)), reverse=True)
