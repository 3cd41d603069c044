"""Read what each kind of receiver means by its reply."""

import json
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any

from plumbing.http import rate_limits
from plumbing.http.outbound import Reply
from plumbing.text import clip, storable

_BAD_CONTENT = (400, 413, 422)
# A wrong token or a sick server answers these, but so may a firewall or a parser to one record.
_DOUBTFUL = (403, 500)
# Splunk answers some of these with HTTP 400, though no record is at fault.
_SPLUNK_SET_UP = {
    1: "the token is disabled",
    2: "a token is required",
    3: "the authorization is invalid",
    4: "the token is invalid",
    7: "the index is incorrect",
    10: "the data channel is missing",
    11: "the data channel is invalid",
    16: "a token in the query string is not enabled",
}
_MAX_MESSAGE_CHARS = 200


class Verdict(Enum):
    TAKEN = auto()
    # The receiver will never take this request as it is.
    REFUSED = auto()
    # The fault may be the receiver's or a record's.
    DOUBTFUL = auto()
    # The receiver is down, busy or wrongly set up.
    FAILED = auto()


@dataclass(frozen=True)
class Answer:
    verdict: Verdict
    # This never quotes a SIEM, whose reply may repeat a record's personal data.
    reason: str = ""
    wait_s: float = 0
    # This is the index of the first record at fault, if the receiver names it.
    first_bad: int | None = None
    # A collector can take a request and still drop some of its spans.
    dropped: int = 0


def from_any(reply: Reply) -> Answer:
    if 200 <= reply.status < 300:
        return Answer(Verdict.TAKEN)
    reason = f"The receiver answered HTTP {reply.status}."
    if reply.status in _BAD_CONTENT:
        return Answer(Verdict.REFUSED, reason)
    verdict = Verdict.DOUBTFUL if reply.status in _DOUBTFUL else Verdict.FAILED
    wait_s = rate_limits.seconds_in(rate_limits.retry_after(reply.headers))
    return Answer(verdict, reason, wait_s or 0)


def from_splunk(reply: Reply) -> Answer:
    answer, said = from_any(reply), _object_in(reply)
    if answer.verdict is Verdict.TAKEN:
        return answer
    if fault := _SPLUNK_SET_UP.get(_count(said.get("code")) or 0):
        return replace(answer, verdict=Verdict.FAILED, reason=f"{answer.reason} It says {fault}.")
    return replace(answer, first_bad=_count(said.get("invalid-event-number")))


def from_collector(reply: Reply) -> Answer:
    answer, said = from_any(reply), _object_in(reply)
    if answer.verdict is Verdict.TAKEN:
        part = said.get("partialSuccess")
        if isinstance(part, dict) and (dropped := _count(part.get("rejectedSpans"))):
            reason = f"The receiver rejected {dropped:,} of the spans."
            return Answer(Verdict.TAKEN, _with(reason, part.get("errorMessage")), dropped=dropped)
    elif reply.status == 400:
        return replace(answer, reason=_with(answer.reason, said.get("message")))
    elif reply.status >= 500 and reply.status not in (502, 503, 504):
        # OTLP forbids sending the same request again after these.
        return replace(answer, verdict=Verdict.REFUSED)
    return answer


def _object_in(reply: Reply) -> dict[str, Any]:
    try:
        value = json.loads(reply.body)
    except (ValueError, RecursionError):
        return {}
    return value if isinstance(value, dict) else {}


def _count(value: Any) -> int | None:
    """Read a whole number, which OTLP may write as a string."""
    text = str(value) if isinstance(value, int | str) else ""
    return int(text) if text.isdecimal() and len(text) < 20 else None


def _with(reason: str, message: Any) -> str:
    if not (message and isinstance(message, str)):
        return reason
    return f"{reason} It says: {clip(storable(message), _MAX_MESSAGE_CHARS)}"
