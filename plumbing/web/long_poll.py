"""Serve synchronous views whose answer may take minutes, over ASGI.

Views run on a fixed set of threads, each with its own database connection. A view that has to wait
returns a `Wait`. The waiting happens here, on the event loop, where it costs no thread, connection
or transaction.
"""

import asyncio
import io
import logging
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, suppress
from http import HTTPStatus
from typing import Any, TypeVar

from django.conf import settings
from django.core.handlers.asgi import ASGIRequest
from django.http import HttpResponse
from django.template.response import SimpleTemplateResponse
from django.urls import get_resolver, set_urlconf

from plumbing.db import sql
from plumbing.errors import explain, problem_response
from plumbing.jobs import DATABASE_DOWN
from plumbing.tracing import current_trace_id
from plumbing.web.wakeups import WakeupListener

logger = logging.getLogger(__name__)

T = TypeVar("T")
View = Callable[[], HttpResponse]
# A transaction that records an answer as given. It commits only once the answer has been written.
Receipt = Callable[[], AbstractContextManager[None]]
# A write waits only for a caller who has stopped reading, and the receipt's locks must not.
_WRITE_S = 1


class Wait(HttpResponse):
    """A view returns this in place of a response that is not ready.

    `look` is called whenever `topic` is woken, and from the monotonic `deadline` on must give the
    answer. If it then fails, `as_it_stood` gives what was known before.
    """

    def __init__(self, topic: str, deadline: float, look: View, as_it_stood: View) -> None:
        super().__init__()
        self.topic, self.deadline, self.look, self.as_it_stood = topic, deadline, look, as_it_stood


class Receipted(HttpResponse):
    """This is a JSON response whose delivery must be recorded. See `DatabaseThreads.write`."""

    def __init__(self, content: str, receipt: Receipt | None) -> None:
        super().__init__(content, content_type="application/json")
        self.receipt = receipt


class _NotWritten(Exception):
    pass


class DatabaseThreads:
    """Run code that uses the database, from the event loop."""

    def __init__(self, count: int) -> None:
        self._pool = ThreadPoolExecutor(count, thread_name_prefix="api")

    async def run(self, function: Callable[..., T], *args: Any) -> T:
        def call() -> T:
            current_trace_id.set("")
            sql.refresh()
            return function(*args)

        return await asyncio.get_running_loop().run_in_executor(self._pool, call)

    async def write(
        self,
        write: Callable[[], Awaitable[None]],
        receipt: Receipt | None,
        hung_up: asyncio.Future[Any],
    ) -> None:
        """Write an answer inside its receipt, if its caller is still there.

        Recording it before would claim too much after a crash. Recording it after would come too
        late for a caller who acts on the answer at once.
        """
        if receipt is None:
            return await write()
        loop = asyncio.get_running_loop()
        writing: asyncio.Future[None] | None = None

        async def start_writing() -> bool:
            nonlocal writing
            is_there, writing = not hung_up.done(), asyncio.ensure_future(write())
            done, _ = await asyncio.wait([writing], timeout=_WRITE_S)
            return is_there and bool(done) and writing.exception() is None

        def record() -> None:
            # Without the database the answer still goes out, and counts as not given.
            with suppress(_NotWritten, *DATABASE_DOWN), receipt():
                if not asyncio.run_coroutine_threadsafe(start_writing(), loop).result():
                    raise _NotWritten

        await self.run(record)
        return await (writing or write())


class LongPollHandler:
    """Serve one URLconf, without middleware."""

    def __init__(self, *, urlconf: str, threads: DatabaseThreads, wakeups: WakeupListener) -> None:
        self.urlconf = urlconf
        self.threads = threads
        self.wakeups = wakeups

    async def __call__(self, scope: Any, receive: Any, send: Any) -> None:
        body = await read_body(receive)
        if body is None:
            return
        mark, hung_up = self.wakeups.mark(), asyncio.ensure_future(receive())
        try:
            response = await self.threads.run(_guarded, lambda: self._respond(scope, body))
            if isinstance(response, Wait):
                response = await self._wait(response, mark, hung_up)
            receipt = response.receipt if isinstance(response, Receipted) else None
            await self.threads.write(lambda: send_response(response, send), receipt, hung_up)
        finally:
            hung_up.cancel()

    def _respond(self, scope: Any, body: bytes) -> HttpResponse:
        request = ASGIRequest(scope, io.BytesIO(body))
        # A chunked request has no length, and DRF would take its body for empty.
        request.META["CONTENT_LENGTH"] = str(len(body))
        set_urlconf(self.urlconf)
        match = request.resolver_match = get_resolver(self.urlconf).resolve(request.path_info)
        response: HttpResponse = match.func(request, *match.args, **match.kwargs)
        return response.render() if isinstance(response, SimpleTemplateResponse) else response

    async def _wait(self, wait: Wait, mark: int, hung_up: asyncio.Future[Any]) -> HttpResponse:
        started = time.monotonic()
        while True:
            left, waited_s = wait.deadline - time.monotonic(), time.monotonic() - started
            await self.wakeups.wait(wait.topic, since=mark, timeout=left, waited_s=waited_s)
            if hung_up.done():
                return wait
            mark = self.wakeups.mark()
            fresh = await self.threads.run(_guarded, wait.look)
            if isinstance(fresh, Wait):
                wait = fresh
            elif fresh.status_code == HTTPStatus.OK:
                return fresh
            elif left <= 0:
                # The request was accepted. An error now would invite the caller to repeat it.
                return await self.threads.run(_guarded, wait.as_it_stood)


async def send_response(response: HttpResponse, send: Any) -> None:
    headers = [(name.encode(), value.encode("latin-1")) for name, value in response.items()]
    headers += [
        (b"content-length", b"%d" % len(response.content)),
        (b"cache-control", b"no-store"),
        (b"x-content-type-options", b"nosniff"),
    ]
    start = {"type": "http.response.start", "status": response.status_code, "headers": headers}
    await send(start)
    await send({"type": "http.response.body", "body": response.content})


async def read_body(receive: Any) -> bytes | None:
    """Return the body, or just enough of a large one to refuse it, or None if the caller left."""
    body = bytearray()
    while len(body) <= settings.DATA_UPLOAD_MAX_MEMORY_SIZE:
        message = await receive()
        if message["type"] == "http.disconnect":
            return None
        body += message.get("body", b"")
        if not message.get("more_body"):
            break
    return bytes(body)


def _guarded(respond: Callable[[], HttpResponse]) -> HttpResponse:
    try:
        return respond()
    except Exception as error:
        if explained := explain(error):
            return problem_response(*explained)
        logger.exception("A request failed.")
        return problem_response(HTTPStatus.INTERNAL_SERVER_ERROR, "The server's log has the cause.")
