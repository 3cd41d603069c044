"""Define the error codes of a call, and the effect that a write can have."""

from dataclasses import dataclass
from enum import StrEnum


class Code(StrEnum):
    UNKNOWN_TOOL = "UNKNOWN_TOOL"
    INVALID_ARGUMENTS = "INVALID_ARGUMENTS"
    PERMISSION_DENIED = "PERMISSION_DENIED"
    POLICY_DENIED = "POLICY_DENIED"
    UNTRUSTED_CONTEXT = "UNTRUSTED_CONTEXT"
    BUDGET_EXHAUSTED = "BUDGET_EXHAUSTED"
    LOOP_DETECTED = "LOOP_DETECTED"
    DEPENDENCY_UNMET = "DEPENDENCY_UNMET"
    HALTED = "HALTED"
    ABORTED = "ABORTED"
    REJECTED = "REJECTED"
    EXPIRED = "EXPIRED"
    CANCELLED = "CANCELLED"
    TIMEOUT = "TIMEOUT"
    UNAVAILABLE = "UNAVAILABLE"
    RATE_LIMITED = "RATE_LIMITED"
    UPSTREAM_AUTH = "UPSTREAM_AUTH"
    NOT_CONNECTED = "NOT_CONNECTED"
    TOOL_ERROR = "TOOL_ERROR"
    INVALID_RESULT = "INVALID_RESULT"
    OUTCOME_UNKNOWN = "OUTCOME_UNKNOWN"


# A task must outlive a halt, and the wait for its user to connect an account.
NOT_THE_AGENTS_DOING = (Code.HALTED, Code.NOT_CONNECTED)


class Effect(StrEnum):
    """The effect says whether a call that is not a read changed anything at its upstream."""

    NONE = "none"
    DONE = "done"
    UNKNOWN = "unknown"


@dataclass(frozen=True)
class Failure:
    """A failure says why a call did not succeed.

    `message` is our own text for the model, and `retryable` means that the same call may work
    later.
    """

    code: Code
    message: str
    retryable: bool = False

    @property
    def is_agents_doing(self) -> bool:
        """Say whether this counts among the task's refusals."""
        return self.code not in NOT_THE_AGENTS_DOING
