"""Execute the tools of HTTP upstreams."""

from dataclasses import replace
from http import HTTPStatus
from urllib.parse import urljoin

from orchestrator.executors.base import MAX_RESPONSE_BYTES, Attempt, AttemptStatus, Execution
from orchestrator.executors.http_bodies import as_attachment, read_body
from orchestrator.executors.http_headers import telling_headers
from orchestrator.executors.http_requests import build_request
from plumbing.http import outbound, rate_limits
from plumbing.http.origins import origin

MAX_REDIRECTS = 3
_REDIRECTS = (301, 302, 303, 307, 308)


def execute(execution: Execution) -> Attempt:
    execution.track_sending()
    request = replace(build_request(execution), tls=execution.authorisation.tls)
    reply = _exchange(execution, request)
    # Following a redirect is another request, and a write is sent only once.
    for _ in range(MAX_REDIRECTS if execution.tool.is_read else 0):
        if not (redirected := _follow(request, reply)):
            break
        request, reply = redirected, _exchange(execution, redirected)
    attempt = attempt_for(reply.status, rate_limits.retry_after(reply.headers))
    # A conflict's headers name the object that is in the way, or its present version.
    if reply.status < HTTPStatus.BAD_REQUEST or attempt.status == AttemptStatus.STALE:
        attempt = replace(attempt, headers=telling_headers(reply.headers))
    if reply.status in _REDIRECTS:
        return replace(attempt, label=f"{attempt.label}, a redirect that is not followed")
    if attempt.status == AttemptStatus.ANSWERED and (attachment := as_attachment(reply)):
        if reply.capped:
            return Attempt(
                AttemptStatus.UNREADABLE, label=f"it is over {MAX_RESPONSE_BYTES:,} bytes"
            )
        about = {"content_type": reply.headers.get("content-type", ""), "bytes": len(reply.body)}
        return replace(attempt, body=about, attachments=[attachment])
    body = read_body(reply, expect_json=execution.tool.spec.output_schema is not None)
    return replace(attempt, body=body, capped=reply.capped)


def attempt_for(status: int, retry_after: str = "") -> Attempt:
    """Translate an HTTP status into an attempt, for every kind of upstream that speaks HTTP."""
    # GitHub, among others, answers 403 to a client that is over its limit.
    asks_to_wait = status == HTTPStatus.FORBIDDEN and bool(retry_after)
    return Attempt(
        AttemptStatus.THROTTLED if asks_to_wait else _attempt_status(status),
        label=f"HTTP {status}",
        retry_after_s=rate_limits.seconds_in(retry_after),
        no_effect=_was_not_acted_on(status),
        http_status=status,
    )


def _exchange(execution: Execution, request: outbound.Request) -> outbound.Reply:
    return outbound.exchange(
        request,
        execution.progress,
        deadline=execution.deadline,
        max_bytes=MAX_RESPONSE_BYTES,
        reuse=execution.tool.safe_to_repeat,
    )


def _follow(request: outbound.Request, reply: outbound.Reply) -> outbound.Request | None:
    """Return the next request, if the reply is a redirect that stays on the same origin."""
    if reply.status not in _REDIRECTS or "location" not in reply.headers:
        return None
    try:
        url = urljoin(request.url, reply.headers["location"])
        if origin(url) != origin(request.url):
            return None
    except ValueError:
        return None
    if reply.status == HTTPStatus.SEE_OTHER:
        return replace(request, url=url, method="GET", body=None)
    return replace(request, url=url)


def _attempt_status(status: int) -> AttemptStatus:
    if 200 <= status < 300:
        return AttemptStatus.ANSWERED
    if status in (401, 403):
        return AttemptStatus.UNAUTHORISED
    if status in (409, 412):
        return AttemptStatus.STALE
    if status == 429:
        return AttemptStatus.THROTTLED
    if status in (503, 504):
        return AttemptStatus.UNAVAILABLE
    return AttemptStatus.DECLINED if _was_not_acted_on(status) else AttemptStatus.ERRORED


def _was_not_acted_on(status: int) -> bool:
    # These two redirects ask for the same request elsewhere. The others may follow an action.
    return 400 <= status < 500 or status in (307, 308)
