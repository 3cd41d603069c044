"""Keep a worker's MCP sessions in one process, which takes a JSON request for each connection.

A request is `{"target", "deadline"}` to list tools, with `"call"` added to call one. Just before a
call goes out, the hub asks `{"may_send": true}` and waits for a line in reply, so the job always
knows whether the call may have been sent.
"""

import asyncio
import contextlib
import json
import signal
import socket
import time
from typing import Any

import httpx2
import mcp

from plumbing.mcp.sessions import CALL_ID, Session, all_tools, as_json, call_once, cause_of
from plumbing.mcp.targets import MAX_MESSAGE_BYTES, Target, pin

IDLE_S = 300
CONNECT_S = 60
# A read trusts a tool list of this age. A write always asks again.
LIST_IS_FRESH_S = 5


class OpenSession:
    """This keeps a session open until it fails or has been idle for long."""

    def __init__(self, target: Target) -> None:
        self.session = Session(target)
        self.client: asyncio.Future[mcp.Client] = asyncio.get_running_loop().create_future()
        self.used_until = time.monotonic()
        self.broken = False
        self._tools: list[dict[str, Any]] = []
        self._listed_at = float("-inf")
        self.task = asyncio.create_task(self._keep_open())

    async def tools(self, max_age_s: float) -> list[dict[str, Any]]:
        # With the shield, a server that is slow to start goes on starting for the next call.
        client = await asyncio.shield(self.client)
        if (asked_at := time.monotonic()) - self._listed_at > max_age_s:
            self._tools, self._listed_at = await all_tools(client), asked_at
        return self._tools

    async def _keep_open(self) -> None:
        try:
            async with asyncio.timeout(CONNECT_S) as connecting, self.session.connected() as client:
                connecting.reschedule(None)
                # Finding the server's revision may have drawn an error, which no longer matters.
                self.session.refusal = None
                self.client.set_result(client)
                while time.monotonic() < self.used_until + (0 if self.broken else IDLE_S):
                    await asyncio.sleep(1)
        except Exception as error:
            if not self.client.done():
                self.client.set_exception(error)
        finally:
            self.broken = True


class Hub:
    def __init__(self) -> None:
        self._kept: dict[str, OpenSession] = {}

    async def handle(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        async def say(message: dict[str, Any]) -> None:
            writer.write(json.dumps(message).encode() + b"\n")
            await writer.drain()

        async def may_send() -> bool:
            await say({"may_send": True})
            return bool(await reader.readline())

        with contextlib.closing(writer), contextlib.suppress(TimeoutError, OSError):
            request = json.loads(await reader.readline() or "null")
            if request:
                async with asyncio.timeout(request["deadline"] - time.monotonic()):
                    await say(await self._answer(request, may_send))

    async def _answer(self, request: dict[str, Any], may_send: Any) -> dict[str, Any]:
        call = request.get("call")
        max_age_s = LIST_IS_FRESH_S if call and call["is_read"] else 0
        # Listing also shows whether a kept session still works, before a write is risked on it.
        for last_try in (False, True):
            kept = self._session(request)
            was_open = kept.client.done()
            try:
                tools = await kept.tools(max_age_s)
                break
            except Exception as error:
                kept.broken = True
                if last_try or not was_open:
                    return _failure(kept, error, kept.session.refusal)
        if not call:
            return {"tools": tools}
        definition = next((tool for tool in tools if tool["name"] == call["name"]), None)
        if call["pin"] and (definition is None or pin(definition) != call["pin"]):
            return {"changed": definition}
        if not await may_send():
            return {}
        meta: Any = {CALL_ID: call["id"], "traceparent": call["traceparent"]}
        with kept.session.tracing(call["id"]) as trace:
            try:
                result = await call_once(
                    kept.client.result(), call["name"], call["arguments"], meta
                )
            except Exception as error:
                return _failure(kept, error, trace.refusal)
        return {"result": as_json(result)}

    def _session(self, request: dict[str, Any]) -> OpenSession:
        key = json.dumps(request["target"])
        self._kept = {name: kept for name, kept in self._kept.items() if not kept.broken}
        if key not in self._kept:
            self._kept[key] = OpenSession(Target(**request["target"]))
        kept = self._kept[key]
        kept.used_until = max(kept.used_until, request["deadline"])
        return kept


def _failure(
    kept: OpenSession, error: Exception, refusal: httpx2.Response | None
) -> dict[str, Any]:
    failure: dict[str, Any] = {"message": cause_of(error), "code": getattr(error, "code", None)}
    if refusal is not None:
        failure |= {
            "status": refusal.status_code,
            "retry_after": refusal.headers.get("retry-after", ""),
            "is_json": refusal.headers.get("content-type", "").startswith("application/json"),
        }
    # The server has forgotten the session, or is gone.
    kept.broken |= failure.get("status") == 404 or failure["code"] in (
        None,
        mcp.types.CONNECTION_CLOSED,
    )
    return {"failure": failure}


async def serve(listener: socket.socket) -> None:
    """Serve until SIGTERM.

    Leaving the loop then closes every session, which ends its stdio server.
    """
    stop = asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stop.set)
    await asyncio.start_unix_server(Hub().handle, sock=listener, limit=2 * MAX_MESSAGE_BYTES)
    await stop.wait()
