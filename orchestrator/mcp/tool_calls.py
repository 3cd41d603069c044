"""Handle `tools/call` from submission to answer, for both the SDK and the fast path."""

import asyncio
import itertools
import time
from collections.abc import Awaitable, Callable
from http import HTTPStatus
from typing import Any
from uuid import UUID

from django.conf import settings
from django.http import HttpResponse

from orchestrator import built_in_tools
from orchestrator.codes import Code
from orchestrator.lifecycle import turn_topic
from orchestrator.mcp import actions
from orchestrator.mcp.requests import INVALID_PARAMS, McpRequest, RpcError
from orchestrator.mcp.results import tool_result
from orchestrator.results.responses import TurnAnswer
from plumbing.errors import problem_response
from plumbing.jsontext import is_number

Progress = Callable[[int, str], Awaitable[None]]
_PROGRESS_EVERY_S = 5
# A cancellation comes on a connection of its own, and can arrive before its request is admitted.
_CANCELLATION_PAUSES_S = (0, 0.05, 0.15, 0.3, 0.5)


async def call_tool(
    request: McpRequest, *, progress: Progress | None = None, waits_for_people: bool = True
) -> TurnAnswer:
    """Submit the call that a `tools/call` names."""
    name, arguments = request.params["name"], request.params.get("arguments")
    answer = await call(request, name, arguments, progress, waits_for_people=waits_for_people)
    result = answer.body["results"][0]
    if result.get("error", {}).get("code") == Code.UNKNOWN_TOOL and result["tool"] == name:
        raise RpcError(INVALID_PARAMS, result["observation"])
    return answer


async def call(
    request: McpRequest,
    name: str,
    arguments: Any,
    progress: Progress | None = None,
    *,
    waits_for_people: bool = True,
) -> TurnAnswer:
    """Submit a call, and return its answer once it has ended or the client's wait has run out."""
    wakeups = request.wakeups
    started, mark = time.monotonic(), wakeups.mark()
    request_name = request.request_name(request.message["id"])
    answer = await request.run(actions.submit, name, arguments, request_name)
    request.recorded = True
    turn_id, asked_s = answer.body["id"], _seconds_asked(name, arguments)
    for step in itertools.count(1):
        result = answer.body["results"][0]
        if progress:
            await progress(step, result.get("state", "ended"))
        patience_s = _patience_s(result, asked_s, waits_for_people)
        left = started + patience_s - time.monotonic()
        if answer.body["done"] or left <= 0 or request.hung_up:
            break
        timeout = min(left, _PROGRESS_EVERY_S)
        await wakeups.wait(turn_topic(UUID(turn_id)), since=mark, timeout=timeout)
        mark = wakeups.mark()
        answer = await request.run(actions.read_answer, turn_id)
    if not answer.body["done"] and not request.hung_up:
        await request.run(actions.stop_waiting, turn_id)
    return answer


def asks_to_wait(request: McpRequest) -> bool:
    return _seconds_asked(request.params["name"], request.params.get("arguments")) is not None


async def cancel_request(request: McpRequest) -> HttpResponse:
    """Act on `notifications/cancelled`, which a stateless SDK would drop."""
    request_name = request.request_name(request.params.get("requestId"))
    try:
        for pause_s in _CANCELLATION_PAUSES_S:
            await asyncio.sleep(pause_s)
            if await request.run(actions.cancel_request, request_name):
                break
    except RpcError as error:
        return problem_response(request.status, error.message)
    return HttpResponse(status=HTTPStatus.ACCEPTED)


def deliver(answer: TurnAnswer, request: McpRequest) -> dict[str, Any]:
    """Return the call's result in MCP's shape, and arrange for it to be marked as delivered."""
    request.note_delivery(answer)
    return tool_result(answer, any_json=request.is_modern)


def _seconds_asked(name: str, arguments: Any) -> float | None:
    seconds = (arguments or {}).get("seconds") if name == built_in_tools.WAIT.name else None
    return float(min(seconds, built_in_tools.MAX_WAIT_S)) if is_number(seconds) else None


def _patience_s(result: dict[str, Any], asked_s: float | None, waits_for_people: bool) -> float:
    if asked_s is not None:
        return asked_s
    if result.get("state") == "held":
        return float(settings.MCP_WAIT_S if waits_for_people else 0)
    return built_in_tools.MAX_WAIT_S
