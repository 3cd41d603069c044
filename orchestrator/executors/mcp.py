"""Execute the tools of MCP upstreams, through the worker's hub."""

from dataclasses import replace
from http import HTTPStatus
from typing import Any

from orchestrator.executors.base import MAX_RESPONSE_BYTES, Attempt, AttemptStatus, Execution
from orchestrator.executors.http import attempt_for
from plumbing import jsontext
from plumbing.jsontext import parse_if_json
from plumbing.mcp.hub_client import HubRequest, SessionKey, ask_hub
from registry.policy.compiled import Tool
from registry.upstreams.auth import Authorisation, mcp_target

# A server sends these codes with HTTP 404 or 400 even when the tool raised them.
_RAISED_WITH_A_STATUS = (-32601, -32020, -32021, -32022)
_INTERNAL_ERROR = -32603
# No JSON-RPC error proves that a tool did nothing: a handler can raise any of them half-way.
# These are not even the tool's word. The SDK makes up the first two for a garbled reply.
_NOT_THE_TOOLS_WORD = (-32700, -32600, _INTERNAL_ERROR)
_MISSING_CAPABILITY, _URL_ELICITATION = -32021, -32042
_NEEDS_INPUT = (
    "it asks for input from a person or a model, by elicitation or sampling, which the gateway "
    "refuses because that would change a call after it was checked"
)
_NEEDS_TASKS = "it runs only as an MCP task, which the gateway does not start"


def hub_request(
    tool: Tool, session: SessionKey, authorisation: Authorisation, deadline: float
) -> HubRequest:
    """Return a request for the tool's server. As it stands, it lists the server's tools."""
    target = mcp_target(tool.upstream, authorisation)
    return HubRequest(session, target, deadline, renewed=bool(tool.auth and tool.auth.uses_tokens))


def execute(execution: Execution) -> Attempt:
    execution.track_sending()
    tool = execution.tool
    assert execution.session
    call = {
        "id": execution.call_id,
        "method": tool.mcp_method,
        "name": tool.remote_name,
        "arguments": execution.arguments,
        "traceparent": execution.traceparent,
        "pin": tool.pin,
        "is_read": tool.is_read,
    }
    request = hub_request(tool, execution.session, execution.authorisation, execution.deadline)
    answer = ask_hub(replace(request, call=call), execution.progress)
    return replace(
        _attempt(tool, answer, sent=execution.progress.sent),
        session_id=answer.get("session", ""),
        input_refused=answer.get("input_refused", False),
    )


def _attempt(tool: Tool, answer: dict[str, Any], *, sent: bool) -> Attempt:
    if "changed" in answer:
        return Attempt(
            AttemptStatus.CHANGED,
            sent=False,
            label="it is not the approved tool",
            definition=answer["changed"],
        )
    if failure := answer.get("failure"):
        is_the_tools = sent and failure["kind"] == "error"
        cause = "" if is_the_tools else failure["cause"]
        return replace(_failure(tool, failure, sent=sent), cause=cause)
    if "too_large" in answer:
        # It was not read, so it may as well have been an error.
        status = AttemptStatus.UNREADABLE if tool.is_read and sent else AttemptStatus.ERRORED
        return Attempt(status, sent=sent, label="its reply is too large")
    return _result(tool, _as_tool_result(tool, answer["result"]))


def _failure(tool: Tool, failure: dict[str, Any], *, sent: bool) -> Attempt:
    kind, status, code = failure["kind"], failure.get("status"), failure.get("code")
    if kind == "tasks":
        return Attempt(AttemptStatus.DECLINED, sent=False, label=_NEEDS_TASKS)
    if kind == "no room":
        return Attempt(AttemptStatus.THROTTLED, sent=False, label="all its processes are in use")
    if kind == "forgotten":
        return Attempt(AttemptStatus.UNAVAILABLE, no_effect=True, label="its session had ended")
    if sent and failure.get("is_json") and code in _RAISED_WITH_A_STATUS:
        status = None
    if status and status != HTTPStatus.NOT_FOUND:
        body = None if code == _INTERNAL_ERROR else _message(failure)
        return replace(attempt_for(status, failure["retry_after"]), sent=sent, body=body)
    if status:
        return Attempt(AttemptStatus.UNAVAILABLE, sent=sent, no_effect=True, label=f"HTTP {status}")
    if not sent or kind == "not sent":
        return Attempt(AttemptStatus.UNAVAILABLE, sent=False, label="no connection")
    if kind == "connection":
        return Attempt(AttemptStatus.UNAVAILABLE, label="the connection broke")
    if kind == "garbled":
        return Attempt(AttemptStatus.ERRORED, label="its reply is too large, or not valid MCP")
    if kind == "input" or _is_about_input(failure):
        return _tool_error(tool, _message(failure), _NEEDS_INPUT)
    if code in _NOT_THE_TOOLS_WORD:
        return Attempt(AttemptStatus.ERRORED, body=_message(failure), label=f"MCP error {code}")
    return _tool_error(tool, _message(failure), f"MCP error {code}")


def _is_about_input(failure: dict[str, Any]) -> bool:
    needed = jsontext.sketch(failure.get("data"))
    return failure["code"] == _URL_ELICITATION or (
        failure["code"] == _MISSING_CAPABILITY and ("elicitation" in needed or "sampling" in needed)
    )


def _message(failure: dict[str, Any]) -> str | None:
    if (data := failure.get("data")) in (None, ""):
        return failure.get("message")
    return f"{failure['message']}\n{data if isinstance(data, str) else jsontext.sketch(data)}"


def _tool_error(tool: Tool, said: str | None, label: str) -> Attempt:
    """Report the tool's own error.

    It counts as having had no effect only if staff vouch for that.
    """
    no_effect = tool.spec.errors_have_no_effect
    return Attempt(AttemptStatus.DECLINED, body=said, label=label, no_effect=no_effect)


def _as_tool_result(tool: Tool, result: dict[str, Any]) -> dict[str, Any]:
    """Give a reply about resources the shape of a tool's, so that it is cleaned like one."""
    if tool.mcp_method == "resources/read":
        blocks = [{"type": "resource", "resource": each} for each in result["contents"]]
        return {"content": blocks, "_meta": result.get("_meta")}
    if tool.mcp_method != "tools/call":
        page = result.keys() & {"resources", "resourceTemplates", "nextCursor"}
        return {"structuredContent": {key: result[key] for key in sorted(page)}}
    if jsontext.find_flaw(result.get("structuredContent"), allow_nul=True):
        # JSON that has no single meaning, such as NaN, can be passed on only as text.
        as_text = {"type": "text", "text": jsontext.sketch(result.pop("structuredContent"))}
        return result | {"content": [*result["content"], as_text]}
    return result


def _result(tool: Tool, result: dict[str, Any]) -> Attempt:
    blocks = result.get("content", [])
    text = "\n".join(block["text"] for block in blocks if block["type"] == "text")
    if result.get("isError"):
        return replace(_tool_error(tool, text, "it reported an error"), mcp_result=result)
    if "structuredContent" in result:
        return Attempt(AttemptStatus.ANSWERED, body=result["structuredContent"], mcp_result=result)
    kept = text[:MAX_RESPONSE_BYTES]
    return Attempt(
        AttemptStatus.ANSWERED,
        body=kept if tool.spec.output_schema is None else parse_if_json(kept),
        capped=len(kept) < len(text),
        mcp_result=result,
    )
