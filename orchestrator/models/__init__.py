"""Define tasks, turns and calls. A call changes its state only through `lifecycle`."""

from orchestrator.models.calls import (
    DECIDED_AT,
    DROPPED,
    IN_WINDOW,
    INPUT_REFUSED,
    NOT_FINAL,
    OPEN,
    RESULT_COLUMNS,
    SESSION_REPLACED,
    SIGNED_IN,
    UNSENT,
    Call,
    Kind,
    State,
)
from orchestrator.models.limits import (
    AgentUsage,
    Halt,
    LimitUse,
    ScopeGeneration,
    SessionUse,
    UpstreamState,
)
from orchestrator.models.look_ups import LookUp, TargetQueueEntry
from orchestrator.models.tasks import Owner, RollingTask, Task, Turn
from orchestrator.models.workers import LOST_WORKER, SessionHolder, Worker

__all__ = [
    "DECIDED_AT",
    "DROPPED",
    "INPUT_REFUSED",
    "IN_WINDOW",
    "LOST_WORKER",
    "NOT_FINAL",
    "OPEN",
    "RESULT_COLUMNS",
    "SESSION_REPLACED",
    "SIGNED_IN",
    "UNSENT",
    "AgentUsage",
    "Call",
    "Halt",
    "Kind",
    "LimitUse",
    "LookUp",
    "Owner",
    "RollingTask",
    "ScopeGeneration",
    "SessionHolder",
    "SessionUse",
    "State",
    "TargetQueueEntry",
    "Task",
    "Turn",
    "UpstreamState",
    "Worker",
]
