"""Define tasks, turns and calls. A call changes its state only through `lifecycle`."""

from orchestrator.models.calls import IN_WINDOW, NOT_FINAL, OPEN, UNSENT, Call, Kind, State
from orchestrator.models.limits import AgentUsage, Halt, ScopeGeneration, UpstreamState
from orchestrator.models.tasks import RollingTask, Task, Turn

__all__ = [
    "IN_WINDOW",
    "NOT_FINAL",
    "OPEN",
    "UNSENT",
    "AgentUsage",
    "Call",
    "Halt",
    "Kind",
    "RollingTask",
    "ScopeGeneration",
    "State",
    "Task",
    "Turn",
    "UpstreamState",
]
