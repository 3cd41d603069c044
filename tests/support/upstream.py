"""This local HTTP service stands for the outside world, and remembers what it was sent."""

import contextlib
import itertools
import json
import sys
import threading
import time
from dataclasses import dataclass, field
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any
from urllib.parse import parse_qs, urlsplit


@dataclass
class Raw:
    """A raw answer is sent byte for byte, and then the connection closes."""

    chunks: Any


HANG_UP = Raw([])


@dataclass
class Seen:
    method: str
    target: str
    headers: Message
    body: bytes
    client_port: int
    started: float = field(default_factory=time.monotonic)
    ended: float | None = None

    @property
    def path(self):
        return urlsplit(self.target).path

    @property
    def query(self):
        return parse_qs(urlsplit(self.target).query, keep_blank_values=True)

    @property
    def json(self):
        return (
            json.loads(self.body) if self.body and "json" in self.headers["Content-Type"] else None
        )


@dataclass
class Response:
    """A response's `body` is sent as JSON, unless it is bytes or an iterator of bytes."""

    body: Any = None
    status: int = 200
    headers: dict = field(default_factory=dict)


def text(content, status=200):
    return Response(content.encode(), status, {"Content-Type": "text/plain; charset=utf-8"})


def in_order(requests):
    """Say whether each of these requests ended before the next one started."""
    return all(a.ended <= b.started for a, b in itertools.pairwise(requests))


class _Server(ThreadingHTTPServer):
    request_queue_size = 512

    def handle_error(self, *args):
        # A caller that is killed resets its connection.
        if not isinstance(sys.exception(), ConnectionError):
            super().handle_error(*args)


class Upstream:
    """An upstream echoes a request's JSON body, except on paths that `on` gave an answer."""

    def __init__(self, port=0):
        self.requests = []
        self.closing = threading.Event()
        self._answers = {}
        self._gates = []
        self._server = _Server(("127.0.0.1", port), _Handler)
        self._server.upstream = self
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.01], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.release()
        self._server.shutdown()
        self._server.server_close()

    def release(self):
        for gate in [self.closing, *self._gates]:
            gate.set()

    def on(self, path, *answers):
        """Answer requests to `path` with these answers in turn, and then repeat the last.

        An answer may be a function of the request.
        """
        self._answers[path] = list(answers)

    def stall(self, path, answer="done"):
        """Keep requests to `path` waiting until the returned event is set."""
        gate = threading.Event()
        self._gates.append(gate)
        self.on(path, lambda request: gate.wait(120) and answer)
        return gate

    def slow(self, path, seconds, answer="done"):
        self.on(path, lambda request: self.closing.wait(seconds) or answer)

    def most_at_once(self, *paths):
        """Return the greatest number of requests that were being answered at the same moment."""
        requests = [r for r in self.requests if r.path in paths or not paths]
        return max(sum(r.started <= s.started < r.ended for r in requests) for s in requests)

    def sent_to(self, path):
        return [request for request in self.requests if request.path == path]

    def answer(self, request):
        answers = self._answers.get(request.path) or [{"echo": request.json}]
        answer = answers.pop(0) if len(answers) > 1 else answers[0]
        answer = answer(request) if callable(answer) else answer
        return answer if isinstance(answer, Raw | Response) else Response(answer)


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        upstream = self.server.upstream
        body = self.rfile.read(length := int(self.headers.get("Content-Length", 0)))
        if len(body) < length:
            # Its sender died half-way, and no server would act on that.
            self.close_connection = True
            return
        request = Seen(self.command, self.path, self.headers, body, self.client_address[1])
        upstream.requests.append(request)
        response = upstream.answer(request)
        request.ended = time.monotonic()
        self.close_connection = isinstance(response, Raw) or upstream.closing.is_set()
        with contextlib.suppress(ConnectionError):
            for chunk in response.chunks if isinstance(response, Raw) else self._begin(response):
                self.wfile.write(chunk)

    do_POST = do_PUT = do_PATCH = do_DELETE = do_GET

    def _begin(self, response):
        headers, body = {"Content-Type": "application/json", **response.headers}, response.body
        if hasattr(body, "__next__"):
            self.close_connection = True
            headers["Connection"] = "close"
        else:
            body = [body if isinstance(body, bytes) else json.dumps(body).encode()]
            headers["Content-Length"] = len(body[0])
        self.send_response(response.status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        return body

    def log_message(self, *_):
        pass
