"""Hold the state of one HTTP request to `/mcp`, which the endpoint and the MCP methods share."""

import asyncio
import logging
from collections.abc import Callable
from dataclasses import dataclass
from http import HTTPStatus
from typing import Any, TypeVar

from orchestrator.mcp.actions import Caller
from orchestrator.mcp.bearers import Bearer
from orchestrator.results.responses import TurnAnswer
from plumbing import jsontext
from plumbing.db.outages import is_busy
from plumbing.errors import explain
from plumbing.tracing import parent_in
from plumbing.web.long_poll import DatabaseThreads, Receipt
from plumbing.web.wakeups import WakeupListener

logger = logging.getLogger(__name__)

T = TypeVar("T")

MODERN = "2026-07-28"
SCOPE_KEY = "callwarden.exchange"
TASK_KEY = "callwarden/task"
INVALID_PARAMS, INTERNAL_ERROR = -32602, -32603


class RpcError(Exception):
    def __init__(self, code: int, message: str, data: Any = None) -> None:
        self.code, self.message, self.data = code, message, data


@dataclass
class McpRequest:
    threads: DatabaseThreads
    wakeups: WakeupListener
    bearer: Bearer
    headers: dict[str, str]
    # Our own parser read this, as it notices a repeated key where the SDK's would pick one.
    message: dict[str, Any]
    disconnect: asyncio.Future[Any]
    recorded: bool = False
    # What REST would have answered, if the request is refused with a JSON-RPC error.
    status: int = HTTPStatus.BAD_REQUEST
    receipt: Receipt | None = None

    @property
    def params(self) -> dict[str, Any]:
        params = self.message.get("params")
        return params if isinstance(params, dict) else {}

    @property
    def is_modern(self) -> bool:
        return self.headers.get("mcp-protocol-version", "") >= MODERN

    @property
    def hung_up(self) -> bool:
        return self.disconnect.done()

    def note_delivery(self, answer: TurnAnswer) -> None:
        """Have the answer's writes marked as reported, once the reply is written."""
        self.receipt = None if answer.turn.abandoned else answer.receipt

    def request_name(self, request_id: Any) -> str:
        """Name a request by all that a stateless server knows. Two clients may share a name."""
        bearer = self.bearer
        sender = (
            bearer.key.pk
            if bearer.key
            else [bearer.owner.person_id, bearer.host and bearer.host.pk]
        )
        parts = [sender, self.headers.get("callwarden-task"), request_id]
        return jsontext.digest(jsontext.sketch(parts))[:32]

    async def run(self, function: Callable[..., T], *arguments: Any) -> T:
        """Run a function of `actions` for this caller, on a database thread."""
        meta = given if isinstance(given := self.params.get("_meta"), dict) else {}
        caller = Caller(
            self.bearer,
            meta.get(TASK_KEY, self.headers.get("callwarden-task")),
            parent_in(meta.get("traceparent", self.headers.get("traceparent"))),
        )
        try:
            return await self.threads.run(function, caller, *arguments)
        except Exception as error:
            if not (explained := explain(error)):
                logger.exception("An MCP request failed.")
            self.status, why = explained or (500, "The server's log has the cause.")
            # Without the database there is no log to write to.
            self.recorded |= self.status == HTTPStatus.SERVICE_UNAVAILABLE and not is_busy(error)
            raise RpcError(INVALID_PARAMS if self.status < 500 else INTERNAL_ERROR, why) from None
