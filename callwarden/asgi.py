"""Dispatch each ASGI request to the API, MCP, the console or the queue's socket."""

import os
from typing import Any

import django

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "callwarden.settings")
django.setup()

from a2wsgi import WSGIMiddleware
from channels.auth import AuthMiddlewareStack
from django.conf import settings
from django.core.handlers.wsgi import WSGIHandler

from approvals.consumers import QueueConsumer
from callwarden import api_urls
from orchestrator.mcp.endpoint import McpEndpoint
from plumbing.web.long_poll import DatabaseThreads, LongPollHandler
from plumbing.web.wakeups import WakeupListener

_threads, _wakeups = DatabaseThreads(settings.WEB_THREADS), WakeupListener()
_api = LongPollHandler(urlconf=api_urls.__name__, threads=_threads, wakeups=_wakeups)
# Each check has a thread of its own, so that it is answered however busy or stuck the others are.
_checks = {
    path: LongPollHandler(urlconf=api_urls.__name__, threads=DatabaseThreads(1), wakeups=_wakeups)
    for path in ("/healthz", "/readyz")
}
_mcp = McpEndpoint(_threads, _wakeups)
# Django's own ASGI handler starts a thread, and so opens a connection, for every request. The
# console also gets threads of its own, so that a slow page never delays an agent.
_console = WSGIMiddleware(WSGIHandler(), workers=settings.WEB_THREADS)  # type: ignore[arg-type]
_socket: Any = AuthMiddlewareStack(QueueConsumer.as_asgi())


async def application(scope: Any, receive: Any, send: Any) -> None:
    if scope["type"] == "http" and scope["path"].startswith(api_urls.PREFIXES):
        await _checks.get(scope["path"], _api)(scope, receive, send)
    elif scope["type"] == "http" and scope["path"] in ("/mcp", "/mcp/"):
        await _mcp(scope, receive, send)
    elif scope["type"] == "websocket" and scope["path"] == "/approvals/socket":
        await _socket(scope, receive, send)
    else:
        await _console(scope, receive, send)
