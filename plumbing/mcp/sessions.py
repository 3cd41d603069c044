"""Keep one session with an MCP server open, in a task of its own."""

import asyncio
import time
import uuid
from collections.abc import Awaitable, Callable
from typing import Any

from plumbing.mcp.connections import Connection, connect
from plumbing.mcp.listing import all_tools
from plumbing.mcp.targets import Target

# A package runner may have to download a stdio server first.
START_S = {"stdio": 60, "http": 30}
_CLOSE_S = 10


class Session:
    """A session opens as soon as `may_start` returns, and stays open until it is lost or closed."""

    def __init__(
        self, target: Target, may_start: Callable[["Session"], Awaitable[None]] | None = None
    ) -> None:
        self.target = target
        self.id = uuid.uuid4().hex
        self.opened: asyncio.Future[Connection] = asyncio.get_running_loop().create_future()
        # A failure that nobody has waited for is no fault of ours to log.
        self.opened.add_done_callback(asyncio.Future.exception)
        # A retired session takes no new call. It is closed once those that it has are done.
        self.is_retired = self.is_closing = False
        # This is when the last listing that is still unanswered was asked for.
        self.silent_since: float | None = None
        self._tools: list[dict[str, Any]] = []
        self._listed_at = float("-inf")
        self.task = asyncio.create_task(self._keep_open(may_start))

    @property
    def connection(self) -> Connection | None:
        """Return the connection, if it has been made and is not lost."""
        if not self.opened.done() or self.opened.exception() or self.opened.result().lost.done():
            return None
        return self.opened.result()

    @property
    def has_failed(self) -> bool:
        return self.opened.done() and self.connection is None

    async def connected(self) -> Connection:
        # With the shield, a server that is slow to start goes on starting for the next call.
        return await asyncio.shield(self.opened)

    async def tools(self, max_age_s: float) -> list[dict[str, Any]]:
        connection = await self.connected()
        if (asked_at := time.monotonic()) - self._listed_at > max_age_s:
            self.silent_since = self.silent_since or asked_at
            try:
                self._tools = await connection.unless_lost(all_tools(connection.client))
            except Exception:
                self.silent_since = None
                raise
            self._listed_at, self.silent_since = asked_at, None
        return self._tools

    def close(self) -> None:
        self.is_closing = True
        if not self.opened.done():
            self.task.cancel()
        elif self.connection:
            self.connection.lose()

    async def _keep_open(self, may_start: Callable[["Session"], Awaitable[None]] | None) -> None:
        start_s = START_S["stdio" if self.target.command else "http"]
        failure: Exception = ConnectionError("The session was closed before it had opened.")
        try:
            if may_start:
                await may_start(self)
            async with asyncio.timeout(start_s) as limit, connect(self.target) as connection:
                limit.reschedule(None)
                self.opened.set_result(connection)
                await asyncio.shield(connection.lost)
                limit.reschedule(asyncio.get_running_loop().time() + _CLOSE_S)
        except TimeoutError:
            failure = TimeoutError(f"The server did not answer within {start_s} s of starting.")
        except Exception as error:
            failure = error
        finally:
            if not self.opened.done():
                self.opened.set_exception(failure)
            elif self.connection:
                self.connection.lose(failure)
