"""Time calls, with an HTTP client that is lean because it shares the machine's cores."""

import itertools
import json
import resource
import socket
import statistics
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import httptools

_numbers = itertools.count()


class Connection:
    def __init__(self, port, key=""):
        self.port, self.used_at = port, None
        self.parser = httptools.HttpResponseParser(self)
        self.headers = {
            "Host": f"127.0.0.1:{port}",
            "Authorization": f"Bearer {key}",
            "Content-Type": "application/json",
            "Accept": "application/json, text/event-stream",
        }

    def send(self, path, body=None, method="POST"):
        # A server may have closed a connection that waited for its turn.
        if self.used_at is None or time.monotonic() - self.used_at > 3:
            self.socket = socket.create_connection(("127.0.0.1", self.port), timeout=400)
            self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.used_at = time.monotonic()
        content = json.dumps(body).encode() if body else b""
        headers = self.headers | {"Content-Length": len(content)}
        lines = [f"{method} {path} HTTP/1.1", *(f"{k}: {v}" for k, v in headers.items()), "", ""]
        self.socket.sendall("\r\n".join(lines).encode() + content)

    def post(self, path, body=None):
        """Return the answer's JSON, which may come as the last of several server-sent events."""
        self.send(path, body)
        self.body, self.is_done, self.answered = b"", False, {}
        while not self.is_done:
            data = self.socket.recv(65_536)
            assert data, "The server hung up."
            self.parser.feed_data(data)
        assert self.parser.get_status_code() < 300, self.body
        events = [line[5:] for line in self.body.splitlines() if line.startswith(b"data:")]
        return json.loads(events[-1] if events else self.body or "null")

    def on_header(self, name, value):
        self.answered[name.decode().lower()] = value.decode()

    def on_body(self, body):
        self.body += body

    def on_message_complete(self):
        self.is_done = True


def one(call):
    """Return the seconds for one call, whose arguments must come back."""
    arguments = {"query": f"order {next(_numbers)}", "limit": 5}
    start = time.perf_counter()
    echoed = call(arguments)
    taken = time.perf_counter() - start
    assert echoed == arguments, echoed
    return taken


def interleaved(calls, *, rounds=4, each=100, warm_up=100):
    """Return the times in ms for each name in `calls`.

    They take turns, to spread the machine's drift.
    """
    times = {name: [] for name in calls}
    for call in calls.values():
        for _ in range(warm_up):
            one(call)
    for _ in range(rounds):
        for name, call in calls.items():
            times[name] += [one(call) * 1000 for _ in range(each)]
    return times


def median_ms(call, count=300):
    return statistics.median(one(call) * 1000 for _ in range(count))


def calls_a_second(calls, seconds=5):
    """Return the rate of calls, with one client for each of `calls`."""
    start = time.perf_counter()

    def work(call):
        return (
            sum(1 for _ in iter(lambda: one(call) and time.perf_counter() < start + seconds, False))
            + 1
        )

    with ThreadPoolExecutor(len(calls)) as threads:
        return sum(threads.map(work, calls)) / (time.perf_counter() - start)


def all_at_once(calls):
    """Start each of `calls` at the same moment, and return the seconds until the last has ended."""
    started = []
    barrier = threading.Barrier(len(calls), lambda: started.append(time.perf_counter()))

    def work(call):
        barrier.wait()
        one(call)

    with ThreadPoolExecutor(len(calls)) as threads:
        list(threads.map(work, calls))
        return time.perf_counter() - started[0]


def spread(new_client, count, *, clients=16, each=50):
    """Make `count` calls, with a new client after every few, and return how many were made."""

    def work(first):
        call = new_client()
        return len([one(call) for _ in range(min(each, count - first))])

    with ThreadPoolExecutor(clients) as threads:
        return sum(threads.map(work, range(0, count, each)))


def allow_many_sockets():
    resource.setrlimit(resource.RLIMIT_NOFILE, [resource.getrlimit(resource.RLIMIT_NOFILE)[1]] * 2)
