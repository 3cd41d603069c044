"""Write the answers of `/mcp`, and record what must be in the log for each."""

import json
from contextlib import suppress
from http import HTTPStatus
from typing import Any

from orchestrator.mcp import elicitation
from orchestrator.mcp.requests import McpRequest
from plumbing.mcp.exact_numbers import unescaped
from plumbing.text import clip

_METHOD_NOT_FOUND = -32601


class Responder:
    """This wraps an ASGI `send`.

    It records a refusal before writing it, and marks a result as delivered while writing it.
    """

    def __init__(self, request: McpRequest, send: Any) -> None:
        self._request = request
        self._send = send
        self._status = 0
        # The status line tells of a refusal too, so it waits for the body.
        self._unsent: list[Any] = []

    async def __call__(self, message: Any) -> None:
        request, body = self._request, message.get("body", b"")
        if message.get("status") == HTTPStatus.OK and (name := elicitation.session_id(request)):
            message = message | {
                "headers": [*message["headers"], (b"mcp-session-id", name.encode())]
            }
        self._unsent.append(message | {"body": unescaped(body)} if body else message)
        if message["type"] == "http.response.start":
            self._status = message["status"]
            if not dict(message["headers"]).get(b"content-type", b"").startswith(b"text/event-"):
                return
        elif not request.recorded and (refusal := self._refusal(body)):
            request.recorded = True
            await request.threads.run(request.bearer.record_refusal, *refusal)
        messages, self._unsent = self._unsent, []
        if len(messages) > 1 and not message.get("more_body"):
            messages[0] = _with_length(messages[0], len(messages[-1].get("body", b"")))

        async def write() -> None:
            for each in messages:
                await self._send(each)

        # Progress and keep-alives may come between a result's being ready and its being written.
        is_told = b'"result"' in body or (
            _error_in(body).get("code") == elicitation.URL_ELICITATION_REQUIRED
        )
        await request.threads.write(write, request.receipt if is_told else None, request.disconnect)

    def _refusal(self, body: bytes) -> tuple[int, str] | None:
        """Give the status and the reason, if this part of the answer turns the request down."""
        error = _error_in(body)
        is_call = self._request.message.get("method") == "tools/call"
        if error.get("code") == _METHOD_NOT_FOUND and not is_call:
            # Clients find out in this way what a server has.
            return None
        said = clip(str(error.get("message", "")), 500) or "The request is not a valid MCP request."
        if self._status >= HTTPStatus.BAD_REQUEST:
            return self._status, said
        if error or (is_call and self._status == HTTPStatus.ACCEPTED):
            # JSON-RPC refuses under a 200, and drops a call that has no id.
            return self._request.status, said
        return None


def _with_length(start: Any, length: int) -> Any:
    """Correct the length that the SDK gave, since writing its numbers back has shortened a body."""
    headers = [
        (name, str(length).encode() if name.lower() == b"content-length" else value)
        for name, value in start["headers"]
    ]
    return start | {"headers": headers}


def _error_in(body: bytes) -> dict[str, Any]:
    if b'"error"' in body:
        with suppress(ValueError, KeyError, TypeError):
            return dict(json.loads(body[body.index(b"{") :])["error"])
    return {}
