"""Answer an ordinary `tools/call` without the SDK, which costs as much as the rest of the call.

Anything else goes to the SDK, faults included, so this only has to know a flawless request.
"""

from functools import cache
from importlib.metadata import version
from typing import Any

from django.http import HttpResponse

from orchestrator.mcp import elicitation, tool_calls
from orchestrator.mcp.requests import MODERN, McpRequest, RpcError
from plumbing import jsontext

TASKS = "io.modelcontextprotocol/tasks"
_LEGACY = ("2025-06-18", "2025-11-25")
_SPEC = "io.modelcontextprotocol/"


@cache
def server_info() -> dict[str, Any]:
    return {"name": "callwarden", "version": version("callwarden")}


def fits(request: McpRequest) -> bool:
    headers, params = request.headers, request.params
    match request.message, params.get("_meta", {}), params.get("arguments", {}):
        case (
            {"jsonrpc": "2.0", "id": int() | str() as its_id, "method": "tools/call", **rest},
            dict(meta),
            dict(),
        ):
            return (
                rest.keys() == {"params"}
                and not isinstance(its_id, bool)
                and params.keys() <= {"name", "arguments", "_meta"}
                and isinstance(params.get("name"), str)
                and "progressToken" not in meta
                and headers.get("content-type") == "application/json"
                and headers.get("accept") == "application/json, text/event-stream"
                and _is_in_its_revision(headers, params["name"], meta)
            )
    return False


async def answer(request: McpRequest) -> HttpResponse:
    reply: dict[str, Any] = {"jsonrpc": "2.0", "id": request.message["id"]}
    try:
        answered = await tool_calls.call_tool(request)
        asking = elicitation.ask_to_connect(request, answered)
        result = asking or tool_calls.deliver(answered, request)
    except RpcError as error:
        reply["error"] = {"code": error.code, "message": error.message}
        reply["error"] |= {"data": error.data} if error.data else {}
    else:
        if request.is_modern:
            result.setdefault("resultType", "complete")
            result.setdefault("_meta", {})[f"{_SPEC}serverInfo"] = server_info()
        reply["result"] = result
    return HttpResponse(jsontext.dumps(reply), "application/json")


def _is_in_its_revision(headers: dict[str, str], name: str, meta: dict[str, Any]) -> bool:
    revision, own = headers.get("mcp-protocol-version"), {k for k in meta if k.startswith(_SPEC)}
    if revision in _LEGACY:
        return not own
    match meta.get(f"{_SPEC}clientCapabilities"), meta.get(f"{_SPEC}clientInfo", server_info()):
        case dict(capabilities), {"name": str(), "version": str()}:
            return (
                revision == meta.get(f"{_SPEC}protocolVersion") == MODERN
                and (headers.get("mcp-method"), headers.get("mcp-name")) == ("tools/call", name)
                and all(isinstance(each, dict) for each in capabilities.values())
                and TASKS not in capabilities.get("extensions", {})
                and len(own) <= 3
            )
    return False
