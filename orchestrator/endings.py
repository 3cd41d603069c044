"""From what an upstream did to how the call ends: its state, its effect and its clean result."""

from dataclasses import dataclass, replace
from typing import Any

from orchestrator.codes import Code, Effect, Failure
from orchestrator.executors import Attempt, Verdict
from orchestrator.executors.base import MAX_RESPONSE_BYTES
from orchestrator.gate.expectations import expected
from orchestrator.models import State
from orchestrator.sanitising import Cleaner, Secrets
from orchestrator.sanitising.truncation import as_text, excerpt
from plumbing.text import clip, path_label
from registry.policy.compiled import Tool

MAX_STORED_RESULT_CHARS = 256_000
_SUMMARY_CHARS = 500

OUTCOME_UNKNOWN = (
    "It may or may not have taken effect. Do not repeat it. Check with a read if you can, and "
    "tell the user that the outcome is unknown."
)
_FAILURES = {
    Verdict.DECLINED: Failure(Code.TOOL_ERROR, "The tool declined the call"),
    Verdict.ERRORED: Failure(Code.TOOL_ERROR, "The tool failed", retryable=True),
    Verdict.THROTTLED: Failure(Code.RATE_LIMITED, "The tool is busy", retryable=True),
    Verdict.UNAVAILABLE: Failure(Code.UNAVAILABLE, "The tool is unavailable", retryable=True),
    Verdict.TIMED_OUT: Failure(Code.TIMEOUT, "The tool did not answer in time", retryable=True),
    Verdict.UNAUTHORISED: Failure(
        Code.UPSTREAM_AUTH, "The gateway has no working credential for this tool; staff must fix it"
    ),
}
# After these the upstream has told us that it did nothing.
_TURNED_AWAY = (Verdict.DECLINED, Verdict.THROTTLED, Verdict.UNAUTHORISED)


@dataclass(frozen=True)
class Ending:
    effect: Effect
    sent: bool = True
    failure: Failure | None = None
    upstream_message: str = ""
    result: Any = None
    excerpt: str | None = None
    flags: tuple[str, ...] = ()
    untrusted_because: str = ""

    @property
    def state(self) -> State:
        if self.failure is None:
            return State.SUCCEEDED
        return State.UNKNOWN if self.failure.code == Code.OUTCOME_UNKNOWN else State.FAILED

    def columns(self) -> dict[str, Any]:
        columns: dict[str, Any] = {"effect": self.effect, "flags": list(self.flags)}
        if self.failure:
            return columns | vars(self.failure) | {"upstream_message": self.upstream_message}
        if self.excerpt is None:
            return columns | {"data": self.result}
        text = as_text(self.result)
        fits = len(text) <= MAX_STORED_RESULT_CHARS
        full = self.result if fits else text[:MAX_STORED_RESULT_CHARS]
        return columns | {"excerpt": self.excerpt, "full_result": full}

    def summary(self) -> dict[str, Any]:
        """For the log."""
        facts: dict[str, Any] = {"effect": self.effect, "sent": self.sent, "flags": self.flags}
        if self.failure:
            return facts | {"reasons": [self.failure.message], "result": self.upstream_message}
        text = as_text(self.result)
        return facts | {"result": clip(text, _SUMMARY_CHARS), "result_chars": len(text)}


def conclude(tool: Tool, attempt: Attempt, secrets: Secrets) -> Ending:
    cleaner = Cleaner(secrets)
    if attempt.verdict == Verdict.ANSWERED:
        ending = _answered(tool, attempt, cleaner)
    elif attempt.verdict == Verdict.UNREADABLE:
        ending = unusable(tool, attempt.label)
    else:
        ending = _failed(tool, attempt, cleaner)
    untrusted_because = ""
    if "injection" in cleaner.flags:
        untrusted_because = f"A result of {tool.name} held hidden or instruction-like text."
    elif tool.spec.returns_untrusted and (ending.failure is None or ending.upstream_message):
        untrusted_because = f"{tool.name} returns untrusted content."
    return replace(ending, flags=tuple(sorted(cleaner.flags)), untrusted_because=untrusted_because)


def unusable(tool: Tool, why: str, upstream_message: str = "") -> Ending:
    """The upstream did what was asked, but its result cannot be passed on."""
    message = f"The tool's result cannot be used: {why}."
    if not tool.is_read:
        message += " The call did take effect, so do not repeat it."
    failure = Failure(Code.INVALID_RESULT, message)
    return Ending(Effect.DONE, failure=failure, upstream_message=upstream_message)


def _answered(tool: Tool, attempt: Attempt, cleaner: Cleaner) -> Ending:
    if validator := tool.output_validator:
        if attempt.capped:
            return unusable(tool, f"it is larger than {MAX_RESPONSE_BYTES:,} bytes")
        for error in validator.iter_errors(None if attempt.body == "" else attempt.body):
            misfit = f"{path_label(error.instance_path) or 'result'}: expected {expected(error)}"
            return unusable(tool, "it does not fit its output schema", cleaner.clean_error(misfit))
    result = cleaner.clean(attempt.body)
    cut = excerpt(result, tool.spec.max_result_chars, more_unread=attempt.capped)
    return Ending(Effect.DONE, result=result, excerpt=cut)


def _failed(tool: Tool, attempt: Attempt, cleaner: Cleaner) -> Ending:
    failure = _FAILURES[attempt.verdict]
    label = f"{tool.spec.timeout_s:g} s" if attempt.verdict == Verdict.TIMED_OUT else attempt.label
    happened = f"{failure.message} ({label})."
    # An upstream's complaint about a credential tends to quote it.
    said = "" if attempt.verdict == Verdict.UNAUTHORISED else cleaner.clean_error(attempt.body)
    effect = Effect.NONE
    if tool.is_read:
        failure = replace(failure, message=happened)
    elif not attempt.sent or attempt.verdict in _TURNED_AWAY:
        failure = replace(failure, message=f"{happened} The call had no effect.")
    elif tool.safe_to_repeat:
        effect = Effect.UNKNOWN
        advice = "It may have taken effect, and is safe to repeat."
        failure = replace(failure, message=f"{happened} {advice}")
    else:
        effect = Effect.UNKNOWN
        failure = Failure(Code.OUTCOME_UNKNOWN, f"{happened} {OUTCOME_UNKNOWN}")
    return Ending(effect, sent=attempt.sent, failure=failure, upstream_message=said)
