"""Define what an executor is given and what it reports.

The defaults are the cautious answers. A call counts as sent, and as possibly having taken effect,
until its executor gives proof of the opposite.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum, auto
from http import HTTPStatus
from typing import Any

from plumbing import deadlines
from plumbing.http.outbound import Progress
from plumbing.mcp.hub_client import SessionKey
from registry.policy.compiled import Tool
from registry.upstreams.auth import Authorisation

MAX_RESPONSE_BYTES = 1024 * 1024


@dataclass
class Execution:
    """An execution is a call that may be sent until the monotonic `deadline`."""

    call_id: str
    tool: Tool
    arguments: dict[str, Any]
    deadline: float
    traceparent: str
    authorisation: Authorisation = field(default_factory=Authorisation)
    # Every item's arguments, when a batch is sent whole.
    items: list[dict[str, Any]] | None = None
    # For an MCP upstream: whose session it goes through.
    session: SessionKey | None = None
    # For an upstream with `oauth_login`: the connected account that it goes out with.
    account_id: int | None = None
    # How far it got, for when a time limit or an exception interrupts the executor.
    progress: Progress = field(default_factory=lambda: Progress(sent=True))
    # An executor that retries by itself asks this first, and gives the reasons for the record.
    may_retry: Callable[[list[str]], bool] = field(default=lambda reasons: False)

    def track_sending(self) -> None:
        """Vouch that nothing has been sent, and that `progress` is set before anything is."""
        self.progress.sent = False


class AttemptStatus(StrEnum):
    """The status says how one attempt at an upstream went."""

    ANSWERED = auto()  # it worked, and `body` is the result
    UNREADABLE = auto()  # it worked, but the result was lost on the way
    DECLINED = auto()  # the upstream answered with an error, and `body` says why
    STALE = auto()  # the same, because the data has changed since the model read it
    UNAUTHORISED = auto()  # our credential was missing or turned down
    NOT_CONNECTED = auto()  # the user's own account is missing, or its token was turned down
    NOT_ALLOWED = auto()  # the upstream does not let the user's own account do this
    THROTTLED = auto()  # the upstream turned it away for now
    UNAVAILABLE = auto()  # the upstream is down, or the connection broke
    ERRORED = auto()  # the upstream failed part-way
    TIMED_OUT = auto()
    CHANGED = auto()  # the server no longer offers the tool that was approved
    HALTED = auto()  # the kill switch was thrown while it waited
    STOPPED = auto()  # the gateway itself could not go on with it
    FORBIDDEN = auto()  # its host resolves to an address that we never connect to


_UPSTREAM_ERRORS = {
    AttemptStatus.UNAUTHORISED: "A call had no credential that it accepts",
    AttemptStatus.THROTTLED: "It turned a call away",
    AttemptStatus.UNAVAILABLE: "A call found it unavailable",
    AttemptStatus.ERRORED: "It failed during a call",
    AttemptStatus.TIMED_OUT: "A call timed out",
    AttemptStatus.FORBIDDEN: "A call was not sent",
}


@dataclass(frozen=True)
class Attempt:
    """An attempt is one try at the upstream. `body` is the upstream's output, not yet sanitised."""

    status: AttemptStatus
    sent: bool = True
    body: Any = None
    # Our words for what happened, such as "HTTP 404".
    label: str = ""
    # Why a connection failed. It may name internal addresses, so only staff are told.
    cause: str = ""
    capped: bool = False
    retry_after_s: float | None = None
    # There is proof that it changed nothing, such as an HTTP 4xx or a rollback.
    no_effect: bool = False
    http_status: int | None = None
    attachments: list[dict[str, Any]] = field(default_factory=list)
    # Those headers of an HTTP reply that are part of the result.
    headers: dict[str, str] = field(default_factory=dict)
    # An MCP server's whole result. `body` is then its structured content, or else its text.
    mcp_result: dict[str, Any] | None = None
    # This names the MCP session that was used, if the server may keep state in it.
    session_id: str = ""
    # The server asked for input from a person or a model meanwhile.
    input_refused: bool = False
    # A webhook's call goes on without the receivers that it cannot reach.
    missed_receiver: bool = False
    # Its token was refused, and the next attempt would get another.
    has_new_token: bool = False
    # Its failure says nothing of other users' calls.
    concerns_one_account: bool = False
    # With CHANGED: what the server says of the tool now.
    definition: dict[str, Any] | None = None

    @property
    def token_refused(self) -> bool:
        """Say whether the upstream answered 401, so that a new token may work."""
        return self.http_status == HTTPStatus.UNAUTHORIZED

    @property
    def turned_away(self) -> bool:
        """Say whether the attempt certainly had no effect."""
        return not self.sent or self.no_effect

    @property
    def upstream_is_down(self) -> bool | None:
        """Say whether the upstream is down, or None if this does not show.

        One slow tool is no outage.
        """
        if self.concerns_one_account:
            return None
        if self.status == AttemptStatus.TIMED_OUT:
            return None if self.sent else True
        if self.status == AttemptStatus.UNAVAILABLE:
            return True
        return False if self.sent and self.status != AttemptStatus.STOPPED else None

    @property
    def upstream_error(self) -> str:
        """Say, for staff, what was wrong with the upstream. A tool's own refusal is no such error.

        It leaves out the body, which may hold a user's data.
        """
        otherwise = "A call could not reach a receiver" if self.missed_receiver else ""
        if not (what := _UPSTREAM_ERRORS.get(self.status, otherwise)):
            return ""
        return f"{': '.join(filter(None, [what, self.label, self.cause])).rstrip('.')}."


Executor = Callable[[Execution], Attempt]


def interrupted(execution: Execution, *, timed_out: bool, cause: str = "") -> Attempt:
    """Return what is known of an attempt that did not reach its end."""
    progress = execution.progress
    if not execution.tool.is_read and progress.status and 200 <= progress.status < 300:
        return Attempt(AttemptStatus.UNREADABLE, label="the reply was cut off")
    sent = progress.sent
    if deadlines.is_stopping():
        attempt_status, label = AttemptStatus.STOPPED, "its worker was shut down"
    elif timed_out:
        attempt_status, label = AttemptStatus.TIMED_OUT, ""
    else:
        attempt_status = AttemptStatus.UNAVAILABLE
        label = "the connection broke" if sent else "no connection"
    return Attempt(attempt_status, sent=sent, label=label, cause=cause, no_effect=progress.undoable)
