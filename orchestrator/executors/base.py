"""What every executor is given, and what it reports."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum, auto
from typing import Any

from plumbing.outbound import Progress
from registry.authorising import Authorisation
from registry.policy.compiled import Tool

MAX_RESPONSE_BYTES = 1024 * 1024


@dataclass
class Order:
    """A call that may be sent, until the monotonic `deadline`."""

    call_id: str
    tool: Tool
    arguments: dict[str, Any]
    deadline: float
    traceparent: str
    authorisation: Authorisation = field(default_factory=Authorisation)
    # Every item's arguments, when a batch is sent whole.
    items: list[dict[str, Any]] | None = None
    # The executor keeps this true as it goes, since a time limit can interrupt it anywhere.
    progress: Progress = field(default_factory=Progress)


class Verdict(StrEnum):
    ANSWERED = auto()  # it worked, and `body` is the result
    UNREADABLE = auto()  # it worked, but the result was lost on the way
    DECLINED = auto()  # the upstream did not do it, and `body` says why
    STALE = auto()  # the same, because the data has changed since the model read it
    UNAUTHORISED = auto()  # our credential was missing or turned down
    THROTTLED = auto()  # the upstream turned it away for now
    UNAVAILABLE = auto()  # the upstream is down, or the connection broke
    ERRORED = auto()  # the upstream failed part-way
    TIMED_OUT = auto()
    CHANGED = auto()  # the server no longer offers the tool that was approved
    HALTED = auto()  # the kill switch was thrown while it waited
    FORBIDDEN = auto()  # its host resolves to an address that we never connect to


@dataclass(frozen=True)
class Attempt:
    """One try at the upstream. `body` is its own output, not yet sanitised."""

    verdict: Verdict
    sent: bool = True
    body: Any = None
    # Our words for what happened, such as "HTTP 404".
    label: str = ""
    capped: bool = False
    retry_after_s: float | None = None
    # It was sent, and then rolled back.
    undone: bool = False
    attachments: list[dict[str, Any]] = field(default_factory=list)
    # With CHANGED: what the server says of the tool now.
    definition: dict[str, Any] | None = None

    @property
    def turned_away(self) -> bool:
        """It certainly had no effect."""
        refusals = (Verdict.DECLINED, Verdict.STALE, Verdict.THROTTLED, Verdict.UNAUTHORISED)
        return not self.sent or self.undone or self.verdict in refusals

    @property
    def upstream_is_down(self) -> bool | None:
        """None if this says nothing either way: one slow tool is no outage."""
        if self.verdict == Verdict.TIMED_OUT:
            return None if self.sent else True
        if self.verdict == Verdict.UNAVAILABLE:
            return True
        return False if self.sent else None


Executor = Callable[[Order], Attempt]


def interrupted(order: Order, *, timed_out: bool) -> Attempt:
    """What is known of an attempt that did not reach its end."""
    progress = order.progress
    if not order.tool.is_read and progress.status and 200 <= progress.status < 300:
        return Attempt(Verdict.UNREADABLE, label="the reply was cut off")
    if timed_out:
        return Attempt(Verdict.TIMED_OUT, sent=progress.sent, undone=progress.undoable)
    label = "the connection broke" if progress.sent else "no connection"
    return Attempt(Verdict.UNAVAILABLE, sent=progress.sent, label=label, undone=progress.undoable)
