"""Implement the MCP methods on the official SDK."""

import functools
from collections.abc import Awaitable, Callable
from typing import Any

from django.utils import timezone
from mcp import types
from mcp.server.lowlevel import Server
from mcp.shared.exceptions import MCPError

from orchestrator import built_in_tools
from orchestrator.codes import Code
from orchestrator.mcp import actions, elicitation, resources, tool_calls
from orchestrator.mcp.fast_path import TASKS, server_info
from orchestrator.mcp.requests import MODERN, SCOPE_KEY, McpRequest, RpcError
from orchestrator.results.responses import TurnAnswer
from plumbing.mcp.exact_numbers import escaped

_MISSING_CAPABILITY = -32021
_INSTRUCTIONS = (
    "Tool calls pass a gateway, and some wait for a person's approval. If a call is pending, do "
    f"not send it again: use {built_in_tools.WAIT.name}."
)


class TaskParams(types.RequestParams):
    task_id: str


def server() -> Server[Any]:
    made: Server[Any] = Server(
        **server_info(),
        instructions=_INSTRUCTIONS,
        on_list_tools=_handler(_list_tools),
        on_call_tool=_handler(_call_tool),
        on_list_resources=_handler(_list_resources),
        on_list_resource_templates=_handler(_list_templates),
        on_read_resource=_handler(_read_resource),
        # We ask for no argument in a header, so the SDK need not list tools to check one.
        get_tool_input_schema=lambda name: None,
    )
    made.extensions[TASKS] = {}
    for name, method in {"get": _get_task, "update": _update_task, "cancel": _cancel_task}.items():
        made.add_request_handler(f"tasks/{name}", TaskParams, _handler(method, needs_tasks=True))
    return made


def _handler(method: Callable[..., Awaitable[Any]], *, needs_tasks: bool = False) -> Any:
    @functools.wraps(method)
    async def handle(ctx: Any, params: Any) -> Any:
        if needs_tasks and not _takes_tasks(ctx):
            needed: dict[str, Any] = {"requiredCapabilities": {"extensions": {TASKS: {}}}}
            raise MCPError(code=_MISSING_CAPABILITY, message=f"Declare {TASKS}.", data=needed)
        try:
            return await method(ctx.request.scope[SCOPE_KEY], ctx, params)
        except RpcError as error:
            raise MCPError(code=error.code, message=error.message, data=error.data) from None

    return handle


async def _list_tools(request: McpRequest, ctx: Any, params: Any) -> Any:
    if params and params.cursor is not None:
        raise MCPError(code=types.INVALID_PARAMS, message="The list has only one page.")
    return types.ListToolsResult.model_validate({"tools": await request.run(actions.list_tools)})


async def _call_tool(request: McpRequest, ctx: Any, params: Any) -> Any:
    async def progress(step: int, state: str) -> None:
        await ctx.session.report_progress(step, message=state)

    await progress(0, "received")
    as_task = _takes_tasks(ctx) and not tool_calls.asks_to_wait(request)
    if call_again := await elicitation.wait_for_account(request):
        return types.InputRequiredResult.model_validate(call_again)
    answer = await tool_calls.call_tool(request, progress=progress, waits_for_people=not as_task)
    if asking := elicitation.ask_to_connect(request, answer):
        return types.InputRequiredResult.model_validate(asking)
    if as_task and answer.body["results"][0].get("state") == "held":
        return {"resultType": "task", **_task(answer)}
    return types.CallToolResult.model_validate(escaped(tool_calls.deliver(answer, request)))


async def _list_resources(request: McpRequest, ctx: Any, params: Any) -> Any:
    page = await resources.list_page(request, "resources/list", params and params.cursor)
    return types.ListResourcesResult.model_validate(page)


async def _list_templates(request: McpRequest, ctx: Any, params: Any) -> Any:
    page = await resources.list_page(request, "resources/templates/list", params and params.cursor)
    return types.ListResourceTemplatesResult.model_validate(page)


async def _read_resource(request: McpRequest, ctx: Any, params: Any) -> Any:
    call_again = await elicitation.wait_for_account(request)
    result = call_again or await resources.read(request, params.uri)
    kind = types.ReadResourceResult if "contents" in result else types.InputRequiredResult
    return kind.model_validate(result)


async def _get_task(request: McpRequest, ctx: Any, params: TaskParams) -> Any:
    answer = await request.run(actions.read_again, params.task_id)
    result = escaped(tool_calls.deliver(answer, request))
    # A refusal is a completed task whose result is an error. "failed" is for protocol errors.
    ended = {"result": result} if answer.body["done"] else {}
    return {"resultType": "complete", **_task(answer), **ended}


async def _update_task(request: McpRequest, ctx: Any, params: TaskParams) -> Any:
    """Acknowledge an update and ignore it.

    We never ask for input, since an answer from the agent's own client would be no approval.
    """
    await request.run(actions.read_answer, params.task_id)
    return types.EmptyResult()


async def _cancel_task(request: McpRequest, ctx: Any, params: TaskParams) -> Any:
    await request.run(actions.cancel, params.task_id)
    return types.EmptyResult()


def _takes_tasks(ctx: Any) -> bool:
    capabilities = ctx.session.client_capabilities
    is_modern = ctx.protocol_version >= MODERN
    return bool(is_modern and capabilities and TASKS in (capabilities.extensions or {}))


def _task(answer: TurnAnswer) -> dict[str, Any]:
    result = answer.body["results"][0]
    status = "completed" if answer.body["done"] else "working"
    return {
        "taskId": answer.body["id"],
        "status": "cancelled" if result.get("error", {}).get("code") == Code.CANCELLED else status,
        "statusMessage": result.get("state", result["status"]),
        "createdAt": answer.turn.created_at.isoformat(),
        "lastUpdatedAt": timezone.now().isoformat(),
        "ttlMs": None,
        "pollIntervalMs": 1000,
    }
