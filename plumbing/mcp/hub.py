"""Keep a worker's MCP sessions in one process, which takes a JSON request for each connection.

`hub_client` writes the requests. Just before a call goes out, the hub asks `{"may_send": true}` and
waits for a line in reply, so the job always knows whether the call may have been sent.
"""

import asyncio
import contextlib
import json
import signal
import socket
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from plumbing import jsontext
from plumbing.mcp import failures
from plumbing.mcp.calls import send_once
from plumbing.mcp.definitions import needs_tasks
from plumbing.mcp.exact_numbers import unescaped
from plumbing.mcp.http_traffic import HttpTrace, current_trace
from plumbing.mcp.hub_client import BACKLOG, SessionKey
from plumbing.mcp.session_pool import NoRoom, SessionPool
from plumbing.mcp.sessions import Session
from plumbing.mcp.targets import MAX_MESSAGE_BYTES, Target, pin

Answer = dict[str, Any]
# A read trusts a tool list of this age. A write always asks again.
LIST_IS_FRESH_S = 5
# The protocol says 404 for a session that the server has forgotten, but many servers say 400.
_FORGOTTEN = (400, 404)


class _Failed(Exception):
    def __init__(self, failure: dict[str, Any]) -> None:
        self.failure = failure


class Hub:
    def __init__(self, pool: SessionPool) -> None:
        self._pool = pool

    async def handle(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        async def say(message: Answer) -> None:
            writer.write(unescaped(json.dumps(message).encode()) + b"\n")
            await writer.drain()

        async def may_send() -> bool:
            await say({"may_send": True})
            # The job may have given up, or this process been frozen, since it said yes.
            is_allowed = bool(await reader.readline()) and not reader.at_eof()
            return is_allowed and time.monotonic() < request["deadline"]

        # When the hub stops, asyncio would log a handler's cancellation as an error.
        endings = (TimeoutError, OSError, asyncio.CancelledError)
        with contextlib.closing(writer), contextlib.suppress(*endings):
            line = (await reader.readline()).decode()
            if line.endswith("\n"):
                request = jsontext.loads(line)
                async with asyncio.timeout(request["deadline"] - time.monotonic()):
                    await say(await self._answer(request, may_send))

    async def _answer(self, request: Answer, may_send: Callable[[], Awaitable[bool]]) -> Answer:
        key, target = SessionKey(**request["key"]), Target(**request["target"])
        call = request["call"]
        for last_try in (False, True):
            with self._pool.use(key, target, renewed=request["renewed"]) as session:
                if request["only_open"]:
                    await asyncio.wait([session.opened])
                    return {}
                was_open = session.connection is not None
                try:
                    # Listing also shows whether the session works, before a write is risked on it.
                    tools = await self._list(session, target, call)
                except _Failed as failed:
                    if last_try or not was_open or not session.is_retired:
                        return {"failure": failed.failure}
                    continue
                if not call:
                    return {"tools": tools}
                return await self._call(session, target, call, tools, may_send)
        raise AssertionError

    async def _list(
        self, session: Session, target: Target, call: Answer | None = None
    ) -> list[dict[str, Any]]:
        current_trace.set(trace := HttpTrace(target.headers))
        try:
            return await session.tools(LIST_IS_FRESH_S if call and call["is_read"] else 0)
        except NoRoom as error:
            self._pool.discard(session)
            raise _Failed({"kind": "no room", "cause": str(error)}) from None
        except Exception as error:
            failure, connection = failures.describe(error, trace, target), session.connection
            # A session that may hold state is worth keeping through an outage or a refused token.
            is_forgotten = failure.get("status") in _FORGOTTEN or (
                failure["kind"] == "error" and "status" not in failure and bool(target.url)
            )
            if not connection or not connection.is_stateful or is_forgotten:
                self._pool.discard(session)
            raise _Failed(failure) from None

    async def _call(
        self,
        session: Session,
        target: Target,
        call: Answer,
        tools: list[dict[str, Any]],
        may_send: Callable[[], Awaitable[bool]],
    ) -> Answer:
        if call["method"] == "tools/call":
            definition = next((tool for tool in tools if tool["name"] == call["name"]), None)
            if call["pin"] and (definition is None or pin(definition) != call["pin"]):
                return {"changed": definition}
            if definition and needs_tasks(definition):
                return {"failure": {"kind": "tasks", "cause": ""}}
        connection = await session.connected()
        if not await may_send():
            return {}
        current_trace.set(trace := HttpTrace(target.headers))
        asked_before, answer = connection.input_requests, {}
        try:
            answer["result"] = await connection.unless_lost(send_once(connection.client, call))
        except Exception as error:
            answer["failure"] = failure = failures.describe(error, trace, target)
            if connection.is_stateful and failure.get("status") in _FORGOTTEN:
                # The status may as well be about the call. Only a listing can tell.
                try:
                    await self._list(session, target)
                except _Failed as probe:
                    if probe.failure.get("status") in _FORGOTTEN:
                        return {"failure": failure | {"kind": "forgotten"}}
        return answer | {
            "session": session.id if connection.is_stateful else "",
            "input_refused": connection.input_requests > asked_before,
        }


async def serve(listener: socket.socket, pool: SessionPool) -> None:
    """Serve until SIGTERM.

    Leaving the loop then closes every session, which ends its stdio server.
    """
    tidying = asyncio.create_task(pool.tidy_forever())
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, tidying.cancel)
    # A look-up in DNS that hangs keeps its thread, and must leave some for other servers.
    asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(BACKLOG))
    await asyncio.start_unix_server(
        Hub(pool).handle, sock=listener, limit=2 * MAX_MESSAGE_BYTES, backlog=BACKLOG
    )
    with contextlib.suppress(asyncio.CancelledError):
        await tidying
