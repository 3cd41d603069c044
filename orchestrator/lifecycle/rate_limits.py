"""Count an agent's calls, writes and tasks in sliding windows, for its rate limits."""

from dataclasses import dataclass
from datetime import UTC, datetime

from django.utils import timezone

from orchestrator.models import AgentUsage
from plumbing.db.locks import lock
from plumbing.db.sql import execute, fetch

_TABLE = AgentUsage._meta.db_table


@dataclass(frozen=True)
class Meter:
    """A meter counts use in slices of time. A slice counts until all of it has left the window."""

    name: str
    window_s: int
    slice_s: int

    def used(self, agent: str, now: datetime) -> int:
        """Return the agent's use.

        This takes the agent's lock, so the count holds until the commit.
        """
        lock(f"rates of {agent}")
        statement = (
            f"SELECT sum(count) FROM {_TABLE} WHERE agent = %s AND meter = %s AND counts_until > %s"
        )
        return int(fetch(statement, [agent, self.name, now])[0][0] or 0)

    def add(self, agent: str, now: datetime, count: int) -> None:
        slice_end = (now.timestamp() // self.slice_s + 1) * self.slice_s
        execute(
            f"INSERT INTO {_TABLE} AS known (agent, meter, counts_until, count) "
            "VALUES (%s, %s, %s, %s) ON CONFLICT (agent, meter, counts_until) "
            "DO UPDATE SET count = known.count + excluded.count",
            [agent, self.name, datetime.fromtimestamp(slice_end + self.window_s, UTC), count],
        )


CALLS = Meter("calls", window_s=60, slice_s=1)
WRITES = Meter("writes", window_s=86_400, slice_s=600)
TASKS = Meter("tasks", window_s=86_400, slice_s=600)


def delete_old_usage() -> None:
    AgentUsage.objects.filter(counts_until__lt=timezone.now()).delete()
