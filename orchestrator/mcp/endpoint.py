"""Serve `/mcp`: check the bearer, read the body, and hand it to the SDK or the fast path."""

import asyncio
import importlib
from http import HTTPStatus
from typing import Any

from django.conf import settings
from django.http.request import split_domain_port, validate_host
from rest_framework.exceptions import AuthenticationFailed, MethodNotAllowed

from orchestrator.mcp import fast_path, tool_calls
from orchestrator.mcp.bearers import Bearer, bearer_of
from orchestrator.mcp.requests import SCOPE_KEY, McpRequest
from orchestrator.mcp.responder import Responder
from plumbing import jsontext
from plumbing.errors import Forbidden, Problem, explain, problem_response
from plumbing.web.long_poll import DatabaseThreads, read_body, send_response
from plumbing.web.rest import parse_body
from plumbing.web.wakeups import WakeupListener
from registry.hosts.bearer_tokens import challenge


class McpEndpoint:
    def __init__(self, threads: DatabaseThreads, wakeups: WakeupListener) -> None:
        self.threads = threads
        self.wakeups = wakeups
        self._transport: asyncio.Future[Any] | None = None

    async def __call__(self, scope: Any, receive: Any, send: Any) -> None:
        body = await read_body(receive)
        if body is None:
            return
        headers = {k.decode("latin-1"): v.decode("latin-1") for k, v in scope["headers"]}
        try:
            bearer, message = await self.threads.run(_admit, scope, headers, body)
        except Exception as error:
            if not (explained := explain(error)):
                raise
            response = problem_response(*explained)
            if isinstance(error, _Unidentified):
                response["WWW-Authenticate"] = error.challenge
            await send_response(response, send)
            return
        disconnect = asyncio.ensure_future(receive())
        request = McpRequest(self.threads, self.wakeups, bearer, headers, message, disconnect)
        unread = [{"type": "http.request", "body": body}]

        async def replay() -> Any:
            return unread.pop() if unread else await asyncio.shield(disconnect)

        respond = Responder(request, send)
        try:
            if message.get("method") == "notifications/cancelled" and "id" not in message:
                await send_response(await tool_calls.cancel_request(request), respond)
            elif fast_path.fits(request):
                await send_response(await fast_path.answer(request), respond)
            else:
                transport = await self._started()
                await transport.handle_request({**scope, SCOPE_KEY: request}, replay, respond)
        finally:
            disconnect.cancel()

    async def _started(self) -> Any:
        if self._transport is None:
            self._transport = asyncio.get_running_loop().create_future()
            self._running = asyncio.create_task(self._run(self._transport))
        return await asyncio.shield(self._transport)

    async def _run(self, ready: asyncio.Future[Any]) -> None:
        # The SDK takes a second to load, which only those who use it should pay.
        await asyncio.to_thread(importlib.import_module, "orchestrator.mcp.server")
        from mcp.server.streamable_http_manager import StreamableHTTPSessionManager

        from orchestrator.mcp.server import server

        transport = StreamableHTTPSessionManager(server(), stateless=True)
        async with transport.run():
            ready.set_result(transport)
            await asyncio.Event().wait()


class _Unidentified(Problem):
    status = HTTPStatus.UNAUTHORIZED

    def __init__(self, why: str, challenge: str) -> None:
        super().__init__(why)
        self.challenge = challenge


def _admit(scope: Any, headers: dict[str, str], body: bytes) -> tuple[Bearer, dict[str, Any]]:
    method, authorization = scope["method"], headers.get("authorization", "")
    site = settings.PUBLIC_URL or f"{scope['scheme']}://{headers.get('host', '')}"
    try:
        bearer = bearer_of(authorization, site=site)
    except AuthenticationFailed as failed:
        # The protocol wants a foreign origin answered with 403, whatever its key.
        _check_origin(headers)
        asking = challenge(site, scope["path"], had_token=bool(authorization))
        or_sign_in = "" if asking == "Bearer" or authorization else " Or sign in, by OAuth."
        raise _Unidentified(f"{failed.detail}{or_sign_in}", asking) from None
    try:
        _check_origin(headers)
        if method != "POST":
            # A stateless server has no stream to open and no session to end. Clients ask anyway.
            raise MethodNotAllowed(method)
        message = parse_body(body)
        if any(
            isinstance(value, jsontext.Flaw) for value in [*message.values(), _name_in(message)]
        ):
            raise Problem("A key of the request is given more than once.")
    except Problem as error:
        bearer.record_refusal(error.status, str(error))
        raise
    return bearer, message


def _name_in(message: dict[str, Any]) -> Any:
    params = message.get("params")
    return params.get("name") if isinstance(params, dict) else None


def _check_origin(headers: dict[str, str]) -> None:
    """Refuse a foreign Host or Origin.

    A web page must not reach a gateway on its visitor's network, even by rebinding DNS.
    """
    hosts = [headers.get("host", "")]
    if "origin" in headers:
        hosts.append(headers["origin"].partition("://")[2])
    if not all(validate_host(split_domain_port(host)[0], settings.ALLOWED_HOSTS) for host in hosts):
        raise Forbidden("This Host or Origin is not allowed. CALLWARDEN_URL names the public one.")
