"""The MCP methods."""

import itertools
import time
from collections.abc import Callable
from importlib.metadata import version
from typing import Any, TypeVar
from uuid import UUID

from django.conf import settings
from django.utils import timezone
from mcp import types
from mcp.server.lowlevel import Server
from mcp.shared.exceptions import MCPError

from orchestrator import built_in
from orchestrator.answers import TurnAnswer
from orchestrator.codes import Code
from orchestrator.lifecycle import turn_topic
from orchestrator.mcp import work
from orchestrator.mcp.exchange import Exchange
from plumbing.doorbell import Doorbell
from plumbing.problems import explain
from plumbing.tracing import parent_in
from plumbing.waiting import Threads

T = TypeVar("T")

TASKS = "io.modelcontextprotocol/tasks"
TASK_KEY = "callwarden/task"
_MISSING_CAPABILITY = -32021
_PROGRESS_EVERY_S = 5
_INSTRUCTIONS = (
    "Tool calls pass a gateway, and some wait for a person's approval. If a call is pending, do "
    f"not send it again: use {built_in.WAIT.name}."
)


class TaskParams(types.RequestParams):
    task_id: str


class Methods:
    def __init__(self, threads: Threads, doorbell: Doorbell) -> None:
        self.threads = threads
        self.doorbell = doorbell

    def server(self) -> Server[Any]:
        server: Server[Any] = Server(
            "callwarden",
            version=version("callwarden"),
            instructions=_INSTRUCTIONS,
            on_list_tools=self.list_tools,
            on_call_tool=self.call_tool,
            # We ask for no argument in a header, so the SDK need not list tools to check one.
            get_tool_input_schema=lambda name: None,
        )
        server.extensions[TASKS] = {}
        server.add_request_handler("tasks/get", TaskParams, self.get_task)
        server.add_request_handler("tasks/update", TaskParams, self.update_task)
        server.add_request_handler("tasks/cancel", TaskParams, self.cancel_task)
        return server

    async def list_tools(self, ctx: Any, params: Any) -> Any:
        if params and params.cursor is not None:
            raise MCPError(code=types.INVALID_PARAMS, message="The list has only one page.")
        return types.ListToolsResult.model_validate({"tools": await self._do(work.list_tools, ctx)})

    async def call_tool(self, ctx: Any, params: types.CallToolRequestParams) -> Any:
        exchange, started = Exchange.of(ctx), time.monotonic()
        await ctx.session.report_progress(0, message="received")
        mark = self.doorbell.mark()
        answer = await self._do(work.submit, ctx, params.name, exchange.arguments)
        exchange.recorded = True
        turn_id, asked_s = answer.body["id"], _seconds_asked(params)
        for step in itertools.count(1):
            result = answer.body["results"][0]
            await ctx.session.report_progress(step, message=result.get("state", "ended"))
            if result.get("state") == "held" and _takes_tasks(ctx) and asked_s is None:
                return {"resultType": "task", **_task(answer)}
            left = started + _patience_s(result, asked_s) - time.monotonic()
            if answer.body["done"] or left <= 0 or exchange.hung_up:
                break
            timeout = min(left, _PROGRESS_EVERY_S)
            await self.doorbell.wait(turn_topic(UUID(turn_id)), since=mark, timeout=timeout)
            mark = self.doorbell.mark()
            answer = await self._do(work.look, ctx, turn_id)
        if (
            result.get("error", {}).get("code") == Code.UNKNOWN_TOOL
            and result["tool"] == params.name
        ):
            raise MCPError(code=types.INVALID_PARAMS, message=result["observation"])
        await self._deliver(answer, exchange)
        return types.CallToolResult.model_validate(_tool_result(result))

    async def get_task(self, ctx: Any, params: TaskParams) -> Any:
        answer = await self._do_for_task(work.look, ctx, params)
        await self._deliver(answer, Exchange.of(ctx))
        # A refusal is a completed task whose result is an error. "failed" is for protocol errors.
        ended = {"result": _tool_result(answer.body["results"][0])} if answer.body["done"] else {}
        return {"resultType": "complete", **_task(answer), **ended}

    async def update_task(self, ctx: Any, params: TaskParams) -> Any:
        """We never ask for input: an answer from the agent's own client would be no approval."""
        await self._do_for_task(work.look, ctx, params)
        return types.EmptyResult()

    async def cancel_task(self, ctx: Any, params: TaskParams) -> Any:
        await self._do_for_task(work.cancel, ctx, params)
        return types.EmptyResult()

    async def _deliver(self, answer: TurnAnswer, exchange: Exchange) -> None:
        if answer.has_news and not exchange.hung_up:
            await self.threads.run(answer.delivered)

    async def _do_for_task(self, function: Callable[..., T], ctx: Any, params: TaskParams) -> T:
        if not _takes_tasks(ctx):
            needed: dict[str, Any] = {"requiredCapabilities": {"extensions": {TASKS: {}}}}
            raise MCPError(code=_MISSING_CAPABILITY, message=f"Declare {TASKS}.", data=needed)
        return await self._do(function, ctx, params.task_id)

    async def _do(self, function: Callable[..., T], ctx: Any, *arguments: Any) -> T:
        named = (ctx.meta or {}).get(TASK_KEY, ctx.request.headers.get("callwarden-task"))
        parent = (ctx.meta or {}).get("traceparent", ctx.request.headers.get("traceparent"))
        try:
            return await self.threads.run(
                function, work.Caller(Exchange.of(ctx).key, named, parent_in(parent)), *arguments
            )
        except Exception as error:
            if not (explained := explain(error)):
                raise
            status, Exchange.of(ctx).fault = explained
            code = types.INVALID_PARAMS if status < 500 else types.INTERNAL_ERROR
            raise MCPError(code=code, message=explained[1]) from None


def _takes_tasks(ctx: Any) -> bool:
    capabilities = ctx.session.client_capabilities
    is_modern = ctx.protocol_version >= "2026-07-28"
    return bool(is_modern and capabilities and TASKS in (capabilities.extensions or {}))


def _seconds_asked(params: types.CallToolRequestParams) -> float | None:
    seconds = (params.arguments or {}).get("seconds") if params.name == built_in.WAIT.name else None
    return min(seconds, built_in.MAX_WAIT_S) if isinstance(seconds, int | float) else None


def _patience_s(result: dict[str, Any], asked_s: float | None) -> float:
    if asked_s is not None:
        return asked_s
    return float(settings.MCP_WAIT_S if result.get("state") == "held" else built_in.MAX_WAIT_S)


def _tool_result(result: dict[str, Any]) -> dict[str, Any]:
    facts = {
        key: result[key] for key in ("call", "status", "state", "effect", "flags") if key in result
    }
    return {
        "content": [{"type": "text", "text": result["observation"]}, *result.get("content", [])],
        "isError": result["status"] != "ok",
        "_meta": {"callwarden/result": facts | {"code": result.get("error", {}).get("code")}},
    }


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
