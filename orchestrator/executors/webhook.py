"""Execute webhook tools, by posting one signed event to each of the upstream's URLs."""

import contextlib
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from typing import Any

from orchestrator.executors.base import Attempt, AttemptStatus, Execution
from orchestrator.executors.http import attempt_for
from plumbing import jsontext
from plumbing.http import outbound
from plumbing.http.addresses import ForbiddenAddress
from plumbing.http.webhook_signing import signed_headers

MAX_AT_ONCE = 25


def execute(execution: Execution) -> Attempt:
    tool = execution.tool
    event = (tool.spec.webhook and tool.spec.webhook.event) or tool.name
    body = jsontext.dumps(
        {"type": event, "timestamp": datetime.now(UTC).isoformat(), "data": execution.arguments}
    )
    headers = signed_headers(execution.authorisation.secret, execution.call_id, body)
    headers |= {"Idempotency-Key": execution.call_id, "User-Agent": "Callwarden"}
    # Deliveries give up a little early, so that one slow receiver does not cost us every status.
    deadline = execution.deadline - min(0.5, tool.timeout_s / 5)
    requests = [outbound.Request("POST", url, headers, body.encode()) for url in tool.upstream.urls]
    with ThreadPoolExecutor(MAX_AT_ONCE) as threads:
        deliveries = list(threads.map(lambda request: _deliver(request, deadline), requests))

    counts = {
        s: sum(d["status"] == s for d in deliveries) for s in ("delivered", "failed", "unknown")
    }
    result = {"summary": counts, "deliveries": deliveries}
    if counts["delivered"]:
        return Attempt(AttemptStatus.ANSWERED, body=result)
    attempt_status = AttemptStatus.ERRORED if counts["unknown"] else AttemptStatus.DECLINED
    return Attempt(
        attempt_status,
        body=result,
        label="no receiver confirmed it",
        no_effect=not counts["unknown"],
    )


def _deliver(request: outbound.Request, deadline: float) -> dict[str, Any]:
    progress = outbound.Progress()
    with contextlib.suppress(outbound.ExchangeFailed, ForbiddenAddress):
        outbound.exchange(request, progress, deadline=deadline, max_bytes=0, reuse=False)
    code = progress.status
    if code and 200 <= code < 300:
        status = "delivered"
    else:
        turned_away = not progress.sent or (code and attempt_for(code).turned_away)
        status = "failed" if turned_away else "unknown"
    # A query often holds the receiver's token.
    return {"url": request.url.partition("?")[0], "status": status, "http_status": code}
