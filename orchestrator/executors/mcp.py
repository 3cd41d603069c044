"""Tools of MCP servers."""

from typing import Any

from orchestrator.executors.base import MAX_RESPONSE_BYTES, Attempt, Order, Verdict
from orchestrator.executors.bodies import parse_if_json
from orchestrator.executors.http import retry_after, verdict_for
from plumbing import jsontext
from plumbing.mcp.asking import ask
from registry.authorising import mcp_target

# JSON-RPC errors that mean the request was not acted on.
_NOT_ACTED_ON = (-32700, -32600, -32601, -32602, -32020, -32021, -32022)
_CONNECTION_CLOSED = -32000


def execute(order: Order) -> Attempt:
    tool = order.tool
    call = {
        "id": order.call_id,
        "name": tool.remote_name,
        "arguments": order.arguments,
        "traceparent": order.traceparent,
        "pin": tool.pin,
        "is_read": tool.is_read,
    }
    target = mcp_target(tool.upstream, order.authorisation)
    answer = ask(target, order.progress, deadline=order.deadline, call=call)
    if "changed" in answer:
        return Attempt(
            Verdict.CHANGED,
            sent=False,
            label="it is not the approved tool",
            definition=answer["changed"],
        )
    if "failure" in answer:
        return _failure(answer["failure"], sent=order.progress.sent)
    if "too_large" in answer:
        return Attempt(
            Verdict.UNREADABLE if order.progress.sent else Verdict.ERRORED,
            sent=order.progress.sent,
            label="it is too large",
        )
    return _result(answer["result"], expect_json=tool.spec.output_schema is not None)


def _failure(failure: dict[str, Any], *, sent: bool) -> Attempt:
    status, code = failure.get("status"), failure["code"]
    if status and status != 404:
        wait_s = retry_after(failure["retry_after"] or "")
        body = failure["message"] if code in _NOT_ACTED_ON else None
        return Attempt(verdict_for(status), sent, body, f"HTTP {status}", retry_after_s=wait_s)
    if not sent or status:
        # After a 404 the server no longer knows our session, and did nothing.
        return Attempt(Verdict.UNAVAILABLE, sent=False, label="no session")
    if code in (None, _CONNECTION_CLOSED):
        return Attempt(Verdict.UNAVAILABLE, label="the connection broke")
    verdict = Verdict.DECLINED if code in _NOT_ACTED_ON else Verdict.ERRORED
    return Attempt(verdict, body=failure["message"], label=f"MCP error {code}")


def _result(result: dict[str, Any], *, expect_json: bool) -> Attempt:
    blocks = result.get("content", [])
    text = "\n".join(block["text"] for block in blocks if block["type"] == "text")
    if result.get("isError"):
        return Attempt(Verdict.DECLINED, body=text, label="it reported an error")
    if "structuredContent" in result:
        text, expect_json = jsontext.sketch(result["structuredContent"]), True
    capped = len(text) > MAX_RESPONSE_BYTES
    text = text[:MAX_RESPONSE_BYTES]
    return Attempt(
        Verdict.ANSWERED,
        body=parse_if_json(text) if expect_json else text,
        capped=capped,
        attachments=[block for block in blocks if block["type"] != "text"],
    )
