"""Serve synchronous views whose answer may take minutes, over ASGI.

Views run on a fixed set of threads, which borrow a database connection for each. A view that has to
wait returns a `Wait`. The waiting happens here, on the event loop, where it costs no thread,
connection or transaction. So does most of the waiting for a lock.
"""

import asyncio
import io
import logging
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from http import HTTPStatus
from typing import Any, TypeVar

from django.conf import settings
from django.core.handlers.asgi import ASGIRequest
from django.http import HttpResponse
from django.template.response import SimpleTemplateResponse
from django.urls import get_resolver, set_urlconf

from plumbing.db import patience, pool
from plumbing.db.outages import DATABASE_DOWN
from plumbing.errors import Overloaded, explain, problem_response
from plumbing.tracing import current_trace_id
from plumbing.web.wakeups import WakeupListener

logger = logging.getLogger(__name__)

T = TypeVar("T")
View = Callable[[], HttpResponse]
# A transaction that records an answer as given. It commits only once the answer has been written.
Receipt = Callable[[], AbstractContextManager[None]]
# A write waits only for a caller who has stopped reading, and the receipt's locks must not.
_WRITE_S = 1
# A request tries for this long to get a lock, and waits for this long for a thread.
_LOCK_S, _THREAD_S = 9, 30
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.02, 1
_GIVING_WAY = replace(patience.BRIEF, gives_way=True)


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
        """Run the function, and again from its start if it meets a lock that stays taken."""
        last_try_at, pause_s = time.monotonic() + _LOCK_S, _FIRST_PAUSE_S
        while time.monotonic() < last_try_at:
            with suppress(patience.GiveWay):
                return await self._run_once(_GIVING_WAY, function, *args)
            await asyncio.sleep(pause_s)
            pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)
        return await self._run_once(patience.BRIEF, function, *args)

    def _run_once(
        self, waits: patience.Patience, function: Callable[..., T], *args: Any
    ) -> Awaitable[T]:
        queued_at = time.monotonic()

        def call() -> T:
            if time.monotonic() - queued_at > _THREAD_S:
                raise Overloaded(
                    "The gateway has more requests than it can take. Try again shortly."
                )
            current_trace_id.set("")
            patience.current.set(waits)
            try:
                return function(*args)
            finally:
                pool.release()

        return asyncio.get_running_loop().run_in_executor(self._pool, call)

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

        with suppress(Overloaded):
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
            response = await self._run(lambda: self._respond(scope, body))
            if isinstance(response, Wait):
                response = await self._wait(response, mark, hung_up)
            receipt = response.receipt if isinstance(response, Receipted) else None
            await self.threads.write(lambda: send_response(response, send), receipt, hung_up)
        finally:
            hung_up.cancel()

    async def _run(self, view: View) -> HttpResponse:
        try:
            return await self.threads.run(view)
        except Exception as error:
            if explained := explain(error):
                return problem_response(*explained)
            logger.exception("A request failed.")
        return problem_response(HTTPStatus.INTERNAL_SERVER_ERROR, "The server's log has the cause.")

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
            fresh = await self._run(wait.look)
            if isinstance(fresh, Wait):
                wait = fresh
            elif fresh.status_code == HTTPStatus.OK:
                return fresh
            elif left <= 0:
                # The request was accepted. An error now would invite the caller to repeat it.
                return await self._run(wait.as_it_stood)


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
