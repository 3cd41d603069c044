"""Execute the tools of MCP upstreams, through the worker's hub."""

from dataclasses import replace
from http import HTTPStatus
from typing import Any

from orchestrator.executors.base import MAX_RESPONSE_BYTES, Attempt, AttemptStatus, Execution
from orchestrator.executors.http import attempt_for
from plumbing import jsontext
from plumbing.jsontext import parse_if_json
from plumbing.mcp.hub_client import ask_hub
from registry.policy.compiled import Tool
from registry.upstreams.auth import mcp_target

# A server sends these codes with HTTP 404 or 400 even when the tool raised them.
_RAISED_WITH_A_STATUS = (-32601, -32020, -32021, -32022)
# No JSON-RPC error proves that a tool did nothing: a handler can raise any of them half-way.
# These are the server's own refusals. The SDK makes up -32700 and -32600 for a garbled reply.
_REFUSALS = (*_RAISED_WITH_A_STATUS, -32602)
_STAND_IN_FOR_A_STATUS = -32603
_CONNECTION_CLOSED = -32000


def execute(execution: Execution) -> Attempt:
    execution.track_sending()
    tool = execution.tool
    call = {
        "id": execution.call_id,
        "name": tool.remote_name,
        "arguments": execution.arguments,
        "traceparent": execution.traceparent,
        "pin": tool.pin,
        "is_read": tool.is_read,
    }
    target = mcp_target(tool.upstream, execution.authorisation)
    answer = ask_hub(target, execution.progress, deadline=execution.deadline, call=call)
    if "changed" in answer:
        return Attempt(
            AttemptStatus.CHANGED,
            sent=False,
            label="it is not the approved tool",
            definition=answer["changed"],
        )
    if "failure" in answer:
        return _failure(tool, answer["failure"], sent=execution.progress.sent)
    if "too_large" in answer:
        # It was not read, so it may as well have been an error.
        attempt_status = (
            AttemptStatus.UNREADABLE
            if tool.is_read and execution.progress.sent
            else AttemptStatus.ERRORED
        )
        return Attempt(attempt_status, sent=execution.progress.sent, label="its reply is too large")
    return _result(tool, answer["result"])


def _failure(tool: Tool, failure: dict[str, Any], *, sent: bool) -> Attempt:
    status, code, said = failure.get("status"), failure["code"], failure["message"]
    if sent and failure.get("is_json") and code in _RAISED_WITH_A_STATUS:
        status = None
    if status and status != HTTPStatus.NOT_FOUND:
        body = None if code == _STAND_IN_FOR_A_STATUS else said
        return replace(attempt_for(status, failure["retry_after"]), sent=sent, body=body)
    if not sent or status:
        # After a 404 the server no longer knows our session, and did nothing.
        return Attempt(AttemptStatus.UNAVAILABLE, sent=False, label="no session")
    if code in (None, _CONNECTION_CLOSED):
        return Attempt(AttemptStatus.UNAVAILABLE, label="the connection broke")
    if code in _REFUSALS:
        return _tool_error(tool, said, f"MCP error {code}")
    return Attempt(AttemptStatus.ERRORED, body=said, label=f"MCP error {code}")


def _tool_error(tool: Tool, said: str, label: str) -> Attempt:
    """Report the tool's own error.

    It counts as having had no effect only if staff vouch for that.
    """
    no_effect = tool.spec.errors_have_no_effect
    return Attempt(AttemptStatus.DECLINED, body=said, label=label, no_effect=no_effect)


def _result(tool: Tool, result: dict[str, Any]) -> Attempt:
    blocks, expect_json = result.get("content", []), tool.spec.output_schema is not None
    text = "\n".join(block["text"] for block in blocks if block["type"] == "text")
    if result.get("isError"):
        return _tool_error(tool, text, "it reported an error")
    if "structuredContent" in result:
        text, expect_json = jsontext.sketch(result["structuredContent"]), True
    capped = len(text) > MAX_RESPONSE_BYTES
    text = text[:MAX_RESPONSE_BYTES]
    return Attempt(
        AttemptStatus.ANSWERED,
        body=parse_if_json(text) if expect_json else text,
        capped=capped,
        attachments=[block for block in blocks if block["type"] != "text"],
    )
