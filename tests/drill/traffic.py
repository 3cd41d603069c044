"""The drill's agents send numbered writes, and remember what they were told of each."""

import contextlib
import queue
import threading
import time

import httpx2

from tests.support.clients import Task, call, ok
from tests.support.rpc import post_rpc, reply_in

AGENTS = 24
TIMEOUT_S = 2
PATIENCE_S = 120
# A task ends once too many of its calls have been rejected.
_WRITES_PER_TASK = 100
_DATABASE_DOWN = -32603


def path_of(n):
    """Return the way in that this write takes, and its kind of upstream."""
    return ("rest", "mcp")[n % 2], ("http", "mcp")[n // 4 % 2]


class Traffic:
    """Traffic is the writes whose numbers are put in `waiting`. Every fifth of them is held.

    Half come in over REST and half over `/mcp`. Of each, half go to an HTTP upstream, and half to a
    server written with the MCP SDK, which passes them on to the same log.
    """

    def __init__(self, bot, upstream_url):
        self.bot, self.upstream_url = bot, upstream_url
        self.waiting, self.finished = queue.SimpleQueue(), threading.Event()
        # For each write, its task and its result as the agent was last told it.
        self.answers = {}
        self.resends = 0

    def send_all(self):
        """Act as one agent, which sends a write only when its last one has ended."""
        for count, n in enumerate(self._numbers()):
            if count % _WRITES_PER_TASK == 0:
                opened = self.insist(self.bot.post, "/tasks", {"type": "support"})
                task = Task(self.bot, ok(opened, 201))
            self.answers[n] = task, self._send(task, n)

    def insist(self, request, *arguments, **options):
        """Send the same request until it is answered, as a careful client would."""
        deadline = time.monotonic() + PATIENCE_S
        while time.monotonic() < deadline:
            with contextlib.suppress(httpx2.TransportError):
                if (response := request(*arguments, **options)) and response.status_code != 503:
                    return response
            self.resends += 1
            time.sleep(0.1)
        raise TimeoutError("The installation did not recover.")

    def _numbers(self):
        while not self.finished.is_set():
            with contextlib.suppress(queue.Empty):
                yield self.waiting.get(timeout=0.5)

    def _send(self, task, n):
        way_in, kind = path_of(n)
        name, arguments = "put" if n % 5 else "refund", {"n": n}
        if kind == "mcp":
            name, arguments = f"{name}_mcp", {"n": n, "to": f"{self.upstream_url}/{name}"}
        return (self._over_mcp if way_in == "mcp" else self._over_rest)(task, name, arguments, n)

    def _over_rest(self, task, name, arguments, n):
        """Send a write over REST. A third each rely on a key, on the call's id, and on neither."""
        body = {"calls": [call(name, **arguments) | {"id": f"c{n}" if n % 3 == 1 else None}]}
        headers = {"Idempotency-Key": f"k{n}"} if n % 3 == 0 else None
        wait = n // 2 % 2 * 5
        turn = ok(self.insist(self.bot.post, task.turns, body, headers=headers, wait=wait))
        path, deadline = f"/turns/{turn['id']}", time.monotonic() + PATIENCE_S
        while not turn["done"] and time.monotonic() < deadline:
            turn = ok(self.insist(self.bot.get, path, wait=5))
        return turn["results"][0]

    def _over_mcp(self, task, name, arguments, n):
        """Send a write over MCP.

        While it is pending, a third send the write again, and the others wait for it.
        """
        options = {
            "revision": "2026-07-28" if n // 2 % 2 else "2025-11-25",
            "headers": {"Callwarden-Task": task.id},
            # This leads through the SDK, and makes the answer a stream.
            "meta": {"progressToken": n} if n % 3 == 1 else None,
        }

        def request():
            response = post_rpc(self.bot, "tools/call", name=name, arguments=arguments, **options)
            assert response.status_code in (200, 503), response.text
            is_down = reply_in(response).get("error", {}).get("code") == _DATABASE_DOWN
            return None if is_down else response

        deadline = time.monotonic() + PATIENCE_S
        while True:
            result = reply_in(self.insist(request))["result"]["_meta"]["callwarden/result"]
            if result["status"] != "pending" or time.monotonic() > deadline:
                return result | {"error": {"code": result["code"]}}
            if n % 3:
                name, arguments = "callwarden_wait", {"call": result["call"], "seconds": 5}
