"""HTTP tools."""

import re
import time
from dataclasses import replace
from datetime import UTC
from email.utils import parsedate_to_datetime
from http import HTTPStatus
from typing import Any
from urllib.parse import urlencode, urljoin

from orchestrator.executors.base import MAX_RESPONSE_BYTES, Attempt, Order, Verdict, interrupted
from orchestrator.executors.bodies import read_body
from plumbing import jsontext, outbound
from plumbing.origins import origin
from registry.policy import paths

MAX_REDIRECTS = 3
_REDIRECTS = (301, 302, 303, 307, 308)


def execute(order: Order) -> Attempt:
    request = _request(order)
    try:
        reply = _exchange(order, request)
        # Following a redirect is another request, and a write is sent only once.
        for _ in range(MAX_REDIRECTS if order.tool.is_read else 0):
            if not (redirected := _follow(request, reply)):
                break
            request, reply = redirected, _exchange(order, redirected)
    except outbound.ExchangeFailed as failed:
        return interrupted(order, timed_out=failed.timed_out)
    verdict, label = _verdict(reply.status), f"HTTP {reply.status}"
    if reply.status in _REDIRECTS:
        return Attempt(verdict, label=f"{label}, a redirect that is not followed")
    body = read_body(reply, expect_json=order.tool.spec.output_schema is not None)
    retry_after_s = _retry_after(reply.headers.get("retry-after", ""))
    return Attempt(
        verdict, body=body, label=label, capped=reply.capped, retry_after_s=retry_after_s
    )


def _exchange(order: Order, request: outbound.Request) -> outbound.Reply:
    return outbound.exchange(
        request,
        order.progress,
        deadline=order.deadline,
        max_bytes=MAX_RESPONSE_BYTES,
        reuse=order.tool.safe_to_repeat,
    )


def _request(order: Order) -> outbound.Request:
    tool, http = order.tool, order.tool.spec.http
    headers = {"Accept": "application/json, */*;q=0.5", "User-Agent": "Callwarden"}
    if order.credential:
        headers["Authorization"] = f"Bearer {order.credential}"
    if not tool.is_read:
        headers["Idempotency-Key"] = order.call_id

    content: Any
    if order.items is not None:
        assert tool.batch and tool.batch.http
        method, path, key = tool.batch.http.method, tool.batch.http.path, tool.batch.items_key
        content = {key: order.items} if key else order.items
    else:
        method, path = http.method, paths.fill(http.path, order.arguments)
        elsewhere = {*paths.placeholders(http.path), http.if_match}
        content = {name: v for name, v in order.arguments.items() if name not in elsewhere}
        if (version := order.arguments.get(http.if_match or "")) is not None and http.if_match:
            headers["If-Match"] = _entity_tag(str(version))

    url = tool.upstream.url.rstrip("/") + path
    if method in ("GET", "DELETE"):
        query = _query(content)
        return outbound.Request(method, f"{url}?{query}" if query else url, headers)
    headers["Content-Type"] = "application/json"
    return outbound.Request(method, url, headers, jsontext.dumps(content).encode())


def _entity_tag(version: str) -> str:
    """Quoted, which also keeps a model from sending the `*` that matches any version."""
    return (
        version
        if re.fullmatch(r'(W/)?"[^"]*"', version)
        else '"{}"'.format(version.replace('"', ""))
    )


def _retry_after(header: str) -> float | None:
    """Seconds or a date."""
    if re.fullmatch(r"[0-9]{1,9}(\.[0-9]+)?", header.strip()):
        return float(header)
    try:
        when = parsedate_to_datetime(header)
    except (ValueError, OverflowError):
        return None
    return max(0.0, when.replace(tzinfo=when.tzinfo or UTC).timestamp() - time.time())


def _query(arguments: dict[str, Any]) -> str:
    return urlencode(
        [
            (name, item if isinstance(item, str) else jsontext.dumps(item))
            for name, value in arguments.items()
            for item in (value if isinstance(value, list) else [value])
            if item is not None
        ]
    )


def _follow(request: outbound.Request, reply: outbound.Reply) -> outbound.Request | None:
    """The next request, for a redirect that stays on the same origin."""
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


def _verdict(status: int) -> Verdict:
    if 200 <= status < 300:
        return Verdict.ANSWERED
    if status in (401, 403):
        return Verdict.UNAUTHORISED
    if status in (409, 412):
        return Verdict.STALE
    if status == 429:
        return Verdict.THROTTLED
    if status in (503, 504):
        return Verdict.UNAVAILABLE
    # These two redirects say that the request was not acted on. The others may follow an action.
    if 400 <= status < 500 or status in (307, 308):
        return Verdict.DECLINED
    return Verdict.ERRORED
