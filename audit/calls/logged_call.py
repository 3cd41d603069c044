"""Work out what happened to a call from its events alone.

The index of calls is made from this, and checked against it. A change to what it says of old events
needs a migration that has the index made anew.
"""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, TypeVar
from uuid import UUID

from audit.models import Event
from plumbing import jsontext
from plumbing.gist import gist

T = TypeVar("T")

_OUTCOME_AFTER = {
    "call.undecided": "queued",
    "call.queued": "queued",
    "call.held": "held",
    "call.requeued": "queued",
    "call.started": "running",
    "call.succeeded": "succeeded",
    "call.failed": "failed",
    "call.unknown": "unknown",
    "call.refused": "refused",
    "call.rejected": "rejected",
    "call.expired": "expired",
    "call.cancelled": "cancelled",
    "call.aborted": "cancelled",
}
OUTCOMES = tuple(dict.fromkeys(_OUTCOME_AFTER.values()))
_OPEN = ("queued", "held", "running")
# A batch has these on behalf of its items.
REVIEW_KINDS = ("call.voted", "call.vote_voided", "call.approved")
# A resend or a use of a built-in tool has none of these, and so is no call here.
KINDS = frozenset(
    (*_OUTCOME_AFTER, *REVIEW_KINDS, "call.edited", "call.settled", "call.shadowed")
) | {"batch.opened", "batch.ended"}
HISTORY = ("allowed", "held", "refused", "approved", "granted", "edited", "erased")
_VERDICTS = {"call.queued": "allowed", "call.held": "held", "call.refused": "refused"}


@dataclass
class LoggedCall:
    # This gives the call's id, task, agent and user.
    first: Event
    time: datetime
    event_ids: list[int]
    batch: UUID | None
    is_batch: bool

    # Both are masked. They are text if the log cut them, and None if it no longer has them.
    arguments: Any = None
    proposed: Any = None
    summary: str = ""
    proposed_summary: str = ""
    agent_reason: str = ""
    rules: list[str] = field(default_factory=list)
    limits: list[str] = field(default_factory=list)
    is_undecided: bool = False
    # Why it was first held.
    hold_reasons: list[str] = field(default_factory=list)
    # The words of `HISTORY` that are true of it. The first three are the gate's first verdict.
    history: set[str] = field(default_factory=set)

    # Those whose approval let it go ahead, and all who voted either way.
    approvers: list[str] = field(default_factory=list)
    reviewers: list[str] = field(default_factory=list)
    rejected_by: str = ""
    edited_by: str = ""
    settled_by: str = ""
    comments: list[str] = field(default_factory=list)
    grant: str = ""
    decided_at: datetime | None = None
    held_s: float | None = None

    # A worker has begun to run it, though it may have been queued again since.
    has_started: bool = False
    outcome: str = "queued"
    code: str = ""
    reasons: list[str] = field(default_factory=list)
    effect: str = ""
    result: str = ""
    ended_at: datetime | None = None
    _votes: dict[str, Any] = field(default_factory=dict)
    _voted_last: str = ""

    @classmethod
    def of(cls, own: list[Event], of_batch: Iterable[Event] = ()) -> "LoggedCall":
        """Read a call's own events, and for an item, those of its batch."""
        own = sorted((event for event in own if event.kind in KINDS), key=lambda event: event.id)
        call = cls(
            first=own[0],
            time=min(event.time for event in own),
            event_ids=[event.id for event in own],
            batch=batch_of(own),
            is_batch=any(event.kind.startswith("batch.") for event in own),
        )
        reviews = [event for event in of_batch if event.kind in REVIEW_KINDS]
        for event in sorted([*own, *reviews], key=lambda event: event.id):
            call._take(event, event.detail)
        return call

    @property
    def id(self) -> UUID:
        assert self.first.call
        return self.first.call

    @property
    def has_lost_approvers(self) -> bool:
        """Say whether erasure has taken an item's link to its batch, which had the votes."""
        return {"erased", "held"} <= self.history and self.has_started and not self.approvers

    @property
    def is_granted(self) -> bool:
        return "granted" in self.history

    @property
    def gist(self) -> str:
        """Return the most telling arguments, or why there are none to show."""
        if self.arguments is None:
            return "(erased)" if "erased" in self.history else "(no longer in the log)"
        return gist(self.arguments)

    def _take(self, event: Event, detail: dict[str, Any]) -> None:
        if detail.get("erased"):
            self.history.add("erased")
        if event.kind in REVIEW_KINDS:
            self._review(event, detail)
            return
        # A call whose target had to be read gets its verdict in a later event than its first.
        if (event is self.first or self.is_undecided) and event.kind in _VERDICTS:
            self.history.add(_VERDICTS[event.kind])
            self.is_undecided = False
        if event is self.first and event.kind in (*_VERDICTS, "call.undecided"):
            self.is_undecided = event.kind == "call.undecided"
            self.arguments = self.proposed = detail.get("arguments")
            self.agent_reason = _one(str, detail, "agent_reason")
            self.proposed_summary = _one(str, detail, "summary")
        self.summary = _one(str, detail, "summary") or self.summary
        self.rules += [rule for rule in _rules(event, detail) if rule not in self.rules]
        self.limits += [limit for limit in _limits(detail) if limit not in self.limits]
        if event.kind == "call.edited":
            self.history.add("edited")
            self.arguments, self.edited_by = detail.get("arguments"), _name(event)
        elif event.kind == "call.settled":
            self.outcome, self.code = "failed" if event.code else "succeeded", event.code
            self.effect, self.settled_by = _one(str, detail, "effect"), _name(event)
            self.comments.append(_one(str, detail, "note"))
        elif event.kind in _OUTCOME_AFTER:
            self._move(event, detail, _OUTCOME_AFTER[event.kind])

    def _move(self, event: Event, detail: dict[str, Any], outcome: str) -> None:
        if self.outcome == "held" and outcome in ("rejected", "expired"):
            self._end_hold(event, detail)
        self.outcome, self.code = outcome, event.code
        self.has_started |= outcome == "running"
        if outcome == "held":
            self.hold_reasons = self.hold_reasons or _texts(detail, "reasons")
            self.approvers, self.grant = [], ""
            self._forget_erased_votes()
            self.decided_at = self.held_s = None
            self.history -= {"approved", "granted"}
        elif outcome not in _OPEN:
            self.ended_at, self.reasons = event.time, _texts(detail, "reasons")
            self.effect, self.result = _one(str, detail, "effect"), _one(str, detail, "result")
            self.rejected_by = _name(event) if outcome == "rejected" else ""

    def _review(self, event: Event, detail: dict[str, Any]) -> None:
        if self.outcome not in ("held", "queued"):
            return
        if event.kind == "call.vote_voided":
            self._votes.pop(_one(str, detail, "voter"), None)
            self._forget_erased_votes()
            return
        name, revision = _name(event), detail.get("revision")
        self.reviewers += [name] * (name not in self.reviewers)
        if event.kind == "call.voted":
            self.comments.append(_one(str, detail, "comment"))
            self._voted_last = name
            # An erased vote counts only if an approval follows, which a rejection rules out.
            if detail.get("decision") == "approve" or detail.get("erased"):
                self._votes[name] = revision
            return
        self.grant = _one(str, detail, "grant")
        voters = [voter for voter, at in self._votes.items() if at == revision and not self.grant]
        self.approvers = list(dict.fromkeys([*self.approvers, *voters, name]))
        if self.outcome == "held":
            self._end_hold(event, detail)
            # Erasure takes the grant's id, but an approval without a vote can only be a grant's.
            is_granted = self.grant or (detail.get("erased") and self._voted_last != name)
            self.history.add("granted" if is_granted else "approved")
            self.outcome, self._voted_last = "queued", ""

    def _forget_erased_votes(self) -> None:
        """Drop the votes whose revision is unknown, since they may no longer count."""
        self._votes = {voter: at for voter, at in self._votes.items() if at is not None}

    def _end_hold(self, event: Event, detail: dict[str, Any]) -> None:
        held_s = _one(dict, detail, "timings").get("held_s")
        self.decided_at = event.time
        self.held_s = float(held_s) if jsontext.is_number(held_s) else None


def batch_of(events: list[Event]) -> UUID | None:
    with suppress(ValueError):
        return UUID(_one(str, min(events, key=lambda event: event.id).detail, "batch"))
    return None


def _rules(event: Event, detail: dict[str, Any]) -> list[str]:
    """Return the rules that denied or held the call, or that would have in shadow."""
    causes = _texts(detail, "causes")
    if event.kind == "call.shadowed":
        return list(_one(dict, detail, "would"))
    if event.kind == "call.held":
        return [cause.removeprefix("rule:") for cause in causes if cause.startswith("rule:")]
    if (event.kind, event.code) != ("call.refused", "POLICY_DENIED"):
        return []
    # A tool that has drifted, a limit and a missing target refuse under the same code.
    is_by_rule = any(reason.startswith("The rule ") for reason in _texts(detail, "reasons"))
    is_other = causes in (["drift"], ["(target)"]) or _limits(detail)
    return causes if is_by_rule or not is_other else []


def _limits(detail: dict[str, Any]) -> list[str]:
    """Return the limits that denied or held the call."""
    # A rule's or an argument's name may start like a limit's cause.
    is_said = any(reason.startswith("The limit ") for reason in _texts(detail, "reasons"))
    causes = _texts(detail, "causes") if is_said else []
    return [cause.removeprefix("limit:") for cause in causes if cause.startswith("limit:")]


def _one(kind: type[T], detail: dict[str, Any], key: str) -> T:
    """Return a value of the detail, or an empty one. A value that was cut has become text."""
    return value if isinstance(value := detail.get(key), kind) else kind()


def _texts(detail: dict[str, Any], key: str) -> list[str]:
    return [each for each in _one(list, detail, key) if isinstance(each, str)]


def _name(event: Event) -> str:
    return event.actor.removeprefix("person:")
