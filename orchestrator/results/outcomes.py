"""Work out a call's outcome from its attempts: its state, its effect and its sanitised result."""

import logging
import math
from dataclasses import dataclass, field, replace
from datetime import datetime
from http import HTTPStatus
from typing import Any

from orchestrator.codes import Code, Effect, Failure
from orchestrator.executors import Attempt, AttemptStatus
from orchestrator.executors.base import MAX_RESPONSE_BYTES
from orchestrator.executors.failure_when import apply_failure_when
from orchestrator.gate.schema_messages import expected
from orchestrator.gate.steps import DRIFTED
from orchestrator.gate.trust import HELD_INSTRUCTIONS
from orchestrator.masking.secrets import Secrets
from orchestrator.models import INPUT_REFUSED, SESSION_REPLACED, Call, State
from orchestrator.results.contents import Content
from orchestrator.results.replies import content_of, content_of_error
from orchestrator.results.sanitising import Cleaner
from plumbing import jsontext
from plumbing.text import clip, path_label, storable
from registry.policy.compiled import Tool
from registry.policy.schema_costs import TooCostly

logger = logging.getLogger(__name__)

_SUMMARY_CHARS = 500

OUTCOME_UNKNOWN = (
    "It may or may not have taken effect. Do not repeat it. Check with a read if you can, and "
    "tell the user that the outcome is unknown."
)
_MAY_HAVE_ACTED = (
    "It may have taken effect before it failed, in whole or in part. Check with a read before you "
    "try again: the same call now needs a person's approval."
)
_FAILURES = {
    AttemptStatus.DECLINED: Failure(Code.TOOL_ERROR, "The tool did not complete the call"),
    AttemptStatus.STALE: Failure(
        Code.TOOL_ERROR,
        "The call conflicts with the tool's data. If yours may be stale, read it again first",
    ),
    AttemptStatus.CHANGED: Failure(Code.POLICY_DENIED, DRIFTED),
    AttemptStatus.STOPPED: Failure(
        Code.UNAVAILABLE, "The gateway could not finish this call", retryable=True
    ),
    AttemptStatus.HALTED: Failure(
        Code.HALTED, "Staff have halted such calls for now", retryable=True
    ),
    AttemptStatus.FORBIDDEN: Failure(
        Code.POLICY_DENIED, "The gateway may not connect to this tool"
    ),
    AttemptStatus.ERRORED: Failure(Code.TOOL_ERROR, "The tool failed", retryable=True),
    AttemptStatus.THROTTLED: Failure(Code.RATE_LIMITED, "The tool is busy", retryable=True),
    AttemptStatus.UNAVAILABLE: Failure(Code.UNAVAILABLE, "The tool is unavailable", retryable=True),
    AttemptStatus.TIMED_OUT: Failure(
        Code.TIMEOUT, "The tool did not answer in time", retryable=True
    ),
    AttemptStatus.UNAUTHORISED: Failure(
        Code.UPSTREAM_AUTH, "The gateway has no working credential for this tool; staff must fix it"
    ),
    AttemptStatus.NOT_CONNECTED: Failure(
        Code.NOT_CONNECTED, "The user must connect their account again", retryable=True
    ),
    AttemptStatus.NOT_ALLOWED: Failure(
        Code.TOOL_ERROR, "The tool's service does not let the user's account do this"
    ),
}


@dataclass(frozen=True)
class Outcome:
    """An outcome says how a call ended, in the terms that its row and its event store."""

    effect: Effect
    sent: bool = True
    failure: Failure | None = None
    upstream_message: str = ""
    content: Content = field(default_factory=Content)
    flags: tuple[str, ...] = ()
    untrusted_because: str = ""
    private: bool = False
    timed_out: bool = False
    # Why a connection failed, for staff alone.
    cause: str = ""
    # The time from this until the outcome is recorded is the gateway's overhead.
    own_since: datetime | None = None

    @property
    def state(self) -> State:
        if self.failure is None:
            return State.SUCCEEDED
        return State.UNKNOWN if self.failure.code == Code.OUTCOME_UNKNOWN else State.FAILED

    @property
    def mark(self) -> str:
        """Return a digest that is equal for equal results, for loop detection.

        It is blank if the tool gave no answer, since an outage is no loop.
        """
        if self.failure and self.failure.code not in (Code.TOOL_ERROR, Code.INVALID_RESULT):
            return ""
        return jsontext.digest(
            [
                self.content.mark,
                self.upstream_message,
                self.failure and self.failure.message,
            ]
        )[:32]

    def columns(self) -> dict[str, Any]:
        columns: dict[str, Any] = {"effect": self.effect, "flags": list(self.flags)}
        columns |= {"code": "", "message": "", "upstream_message": self.upstream_message}
        return columns | self.content.columns() | (vars(self.failure) if self.failure else {})

    def summary(self) -> dict[str, Any]:
        """Return the facts that go into the call's event."""
        facts: dict[str, Any] = {"effect": self.effect, "sent": self.sent, "flags": self.flags}
        if self.timed_out:
            facts["timed_out"] = True
        if self.cause:
            facts["cause"] = self.cause
        if self.failure:
            return facts | {
                "reasons": [self.failure.message],
                "result": clip(self.upstream_message, _SUMMARY_CHARS),
            }
        text = self.content.whole_text
        return facts | {"result": storable(clip(text, _SUMMARY_CHARS)), "result_chars": len(text)}


def outcome_of(
    tool: Tool, attempts: list[Attempt], secrets: Secrets, *, for_model: bool = True
) -> Outcome:
    """Return the sanitised outcome of these attempts, of which the last gives the result."""
    last = attempts[-1]
    cleaner = Cleaner(
        secrets,
        credential_shapes=tool.spec.mask_secrets,
        instructions=tool.spec.filter_instructions,
        personal_data=tool.spec.mask_personal_data and for_model,
    )
    try:
        outcome = _outcome(tool, attempts, cleaner)
    except Exception:
        # What became of the call is known, and must not be lost with its reply.
        logger.exception("A reply of %s could not be cleaned.", tool.name)
        unread = replace(last, body=None, mcp_result=None)
        if last.status == AttemptStatus.ANSWERED:
            unread = Attempt(AttemptStatus.UNREADABLE, label="the gateway could not clean it")
        outcome = _outcome(tool, [*attempts[:-1], unread], cleaner)
    flags = cleaner.flags | ({INPUT_REFUSED} if last.input_refused else set())
    return _with_trust(tool, replace(outcome, flags=tuple(sorted(flags))))


def _outcome(tool: Tool, attempts: list[Attempt], cleaner: Cleaner) -> Outcome:
    last = attempts[-1]
    if last.status == AttemptStatus.ANSWERED:
        return _answered(tool, last, cleaner)
    if last.status == AttemptStatus.UNREADABLE:
        return unusable(tool, last.label)
    return _failed(tool, attempts, cleaner)


def from_cache(tool: Tool, source: Call) -> Outcome:
    flags = tuple(sorted({*source.flags, "cached"} - {SESSION_REPLACED}))
    return _with_trust(tool, Outcome(Effect.DONE, content=Content.of_call(source), flags=flags))


def not_tried(tool: Tool, *, sent_before: bool) -> Outcome:
    """Return the outcome of a call that was not sent, because its upstream's breaker is open."""
    down = Attempt(AttemptStatus.UNAVAILABLE, sent=False, label="it is down, so it was not tried")
    return outcome_of(tool, [Attempt(AttemptStatus.ERRORED)] * sent_before + [down], Secrets())


def outcomes_of_items(
    tool: Tool, attempts: list[Attempt], secrets: Secrets, count: int
) -> list[Outcome]:
    """Return an outcome for each item of a batch that was sent as one request."""
    *earlier, last = attempts
    key = tool.batch.results_key if tool.batch else ""
    shares = last.body.get(key) if key and isinstance(last.body, dict) else last.body
    if last.status == AttemptStatus.ANSWERED and isinstance(shares, list) and len(shares) == count:
        # The reply's headers belong to no one item, so they are given once.
        parts = (
            replace(last, body=s, headers={} if n else last.headers) for n, s in enumerate(shares)
        )
        judged = (apply_failure_when(tool, part) for part in parts)
        return [outcome_of(tool, [*earlier, attempt], secrets) for attempt in judged]
    # Only the model can tell what this reply means for each item, so it sees all of it, once.
    whole = outcome_of(tool, attempts, secrets)
    pointer = "The first item has the reply to the whole batch. Read it for any that were refused."
    rest = whole if whole.failure else replace(whole, content=Content(pointer))
    return [whole, *[rest] * (count - 1)]


def _with_trust(tool: Tool, outcome: Outcome) -> Outcome:
    has_content = outcome.failure is None or bool(
        outcome.upstream_message or outcome.content != Content()
    )
    because = ""
    if "injection" in outcome.flags:
        because = f"A result of {tool.name} {HELD_INSTRUCTIONS}"
    elif tool.spec.returns_untrusted and has_content:
        because = f"{tool.name} returns untrusted content."
    return replace(
        outcome, untrusted_because=because, private=tool.spec.reads_private and has_content
    )


def unusable(tool: Tool, why: str, upstream_message: str = "") -> Outcome:
    """Return the outcome of a call that worked, but whose result cannot be passed on."""
    message = f"The tool's result cannot be used: {why}."
    if not tool.is_read:
        message += " The call did take effect, so do not repeat it."
    failure = Failure(Code.INVALID_RESULT, message)
    return Outcome(Effect.DONE, failure=failure, upstream_message=storable(upstream_message))


def _answered(tool: Tool, attempt: Attempt, cleaner: Cleaner) -> Outcome:
    if validator := tool.output_validator:
        if attempt.capped:
            return unusable(tool, f"it is larger than {MAX_RESPONSE_BYTES:,} bytes")
        try:
            misfit = next(validator.misfits(None if attempt.body == "" else attempt.body), None)
        except TooCostly as cause:
            return unusable(tool, f"it is too costly to check against its output schema: {cause}")
        if misfit:
            where = f"{path_label(misfit.path) or 'result'}: expected {expected(misfit.error)}"
            return unusable(tool, "it does not fit its output schema", cleaner.clean_error(where))
    return Outcome(Effect.DONE, content=content_of(tool, attempt, cleaner))


def _failed(tool: Tool, attempts: list[Attempt], cleaner: Cleaner) -> Outcome:
    attempt = attempts[-1]
    failure = _FAILURES[attempt.status]
    if attempt.status == AttemptStatus.UNAUTHORISED and attempt.http_status == HTTPStatus.FORBIDDEN:
        # The credential may be sound, and only this call forbidden.
        failure = replace(failure, message="The tool's service does not let the gateway do this")
    label = f"{tool.timeout_s:g} s" if attempt.status == AttemptStatus.TIMED_OUT else attempt.label
    happened = f"{failure.message} ({label})."
    if attempt.retry_after_s:
        happened += f" It asks for a wait of {math.ceil(attempt.retry_after_s)} s."
    # An upstream's complaint about a credential tends to quote it.
    said, content = (
        ("", Content()) if attempt.token_refused else content_of_error(tool, attempt, cleaner)
    )
    effect = Effect.NONE
    if tool.is_read:
        failure = replace(failure, message=happened)
    elif all(each.turned_away for each in attempts):
        failure = replace(failure, message=f"{happened} The call had no effect.")
    elif tool.safe_to_repeat:
        effect = Effect.UNKNOWN
        advice = "It may have taken effect, and is safe to repeat."
        failure = replace(failure, message=f"{happened} {advice}")
    elif attempt.status == AttemptStatus.DECLINED:
        # The tool itself reported the error, so there is nothing for a person to settle.
        effect = Effect.UNKNOWN
        failure = replace(failure, message=f"{happened} {_MAY_HAVE_ACTED}")
    else:
        effect = Effect.UNKNOWN
        failure = Failure(Code.OUTCOME_UNKNOWN, f"{happened} {OUTCOME_UNKNOWN}")
    return Outcome(
        effect,
        sent=any(each.sent for each in attempts),
        failure=failure,
        upstream_message=storable(said),
        content=content,
        timed_out=attempt.status == AttemptStatus.TIMED_OUT,
        cause=storable(clip(cleaner.secrets.mask_text(attempt.cause), _SUMMARY_CHARS)),
    )
