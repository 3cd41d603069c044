"""Send writes while killing the installation's processes, and then check the upstream's own log.

Run it with `make drill`. It kills only processes of the installation that it started.
"""

import argparse
import contextlib
import itertools
import random
import sys
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import httpx2
import psutil
import redis

from tests.support.clients import Agent, Staff, call, ok, outcome
from tests.support.policies import policy, risky, write
from tests.support.rpc import post_rpc, reply_in
from tests.support.sdk_process import sdk_server
from tests.support.stack import Stack
from tests.support.upstream import Upstream
from tests.support.waiting import eventually

AGENTS = 12
VICTIMS = ["web", "job", "valkey", "worker", "postgres", "flush", "hub"]
_DATABASE_DOWN = -32603


def path_of(n):
    """Return the way in that this write takes, and its kind of upstream."""
    return ("rest", "mcp")[n % 2], ("http", "mcp")[n // AGENTS % 2]


@dataclass
class Report:
    kills: Counter
    outcomes: Counter
    # How many writes took effect, by the way in and the kind of upstream.
    done_by_path: Counter
    resends: int
    requests: int
    # For each promise that was broken, the numbers of the writes that broke it.
    broken_promises: dict


class Drill:
    """A drill is one run of writes and kills.

    Every fifth write is held. Of those, every fifth is rejected.

    Half of the agents use REST and half `/mcp`. Each sends its writes by turns to an HTTP upstream,
    and to a server written with the MCP SDK, which passes them on to the same log.
    """

    def __init__(self, stack, upstream, *, writes, seconds_between_kills):
        self.stack, self.upstream = stack, upstream
        self.writes, self.pause_s = writes, seconds_between_kills
        self.random = random.Random(1)
        self.kills, self.resends = Counter(), 0
        self.approved_at = {}
        self.finished = threading.Event()
        # Writes are let out a few for each kill, so that even a short drill meets every victim.
        self.released = threading.Semaphore(0)

    def run(self):
        with sdk_server() as url:
            return self.run_against(url)

    def run_against(self, mcp_url):
        stack = self.stack.start()
        over_mcp = {"upstream": "ledger", "http": None, "mcp": {"name": "post"}}
        tools = [
            kind(f"{name}{suffix}", timeout_s=2, **more)
            for kind, name in [(write, "put"), (risky, "refund")]
            for suffix, more in [("", {}), ("_mcp", over_mcp)]
        ]
        document = policy(self.upstream.url, *tools, budget={"calls": 10_000})
        document["upstreams"].append({"name": "ledger", "kind": "mcp", "url": mcp_url})
        stack.apply(document)
        self.bot = Agent(stack, stack.cli("key", "bot"))
        self.staff = Staff(
            stack, stack.cli("user", "drill", "--role", "reviewer", "--role", "auditor", "--token")
        )
        for path in ("/put", "/refund"):
            self.upstream.on(path, lambda request: time.sleep(0.1) or request.json)
        tasks = [self.bot.open() for _ in range(AGENTS)]
        with ThreadPoolExecutor(AGENTS + 2) as threads:
            helpers = [threads.submit(self.kill_things), threads.submit(self.review)]
            try:
                shares = list(threads.map(self.send_share, tasks, range(AGENTS)))
            finally:
                self.finished.set()
            for helper in helpers:
                helper.result()
        eventually(stack.is_ready, 60)
        return self.check(tasks, {n: answer for share in shares for n, answer in share.items()})

    def insist(self, request):
        """Send the same request until it is answered, as a careful client would."""
        deadline = time.monotonic() + 120
        while time.monotonic() < deadline:
            with contextlib.suppress(httpx2.TransportError):
                if (response := request()) and response.status_code != 503:
                    return response
            self.resends += 1
            time.sleep(0.1)
        raise TimeoutError("The installation did not recover.")

    def send_share(self, task, first):
        return {n: (task, self.send(task, n)) for n in range(first, self.writes, AGENTS)}

    def send(self, task, n):
        """Send a write, and return its result as the agent was last told it."""
        self.released.acquire(timeout=60)
        way_in, kind = path_of(n)
        name, arguments = "put" if n % 5 else "refund", {"n": n}
        if kind == "mcp":
            name, arguments = f"{name}_mcp", {"n": n, "to": f"{self.upstream.url}/{name}"}
        return (self.over_mcp if way_in == "mcp" else self.over_rest)(task, name, arguments, n)

    def over_rest(self, task, name, arguments, n):
        """Send a write over REST. A third each rely on a key, on the call's id, and on neither."""
        body = {"calls": [call(name, **arguments) | {"id": f"c{n}" if n % 3 == 1 else None}]}
        headers = {"Idempotency-Key": f"k{n}"} if n % 3 == 0 else None
        wait = n // 2 % 2 * 5
        turn = ok(self.insist(lambda: self.bot.post(task.turns, body, headers=headers, wait=wait)))
        path, deadline = f"/turns/{turn['id']}", time.monotonic() + 120
        while not turn["done"] and time.monotonic() < deadline:
            turn = ok(self.insist(lambda: self.bot.get(path, wait=5)))
        return turn["results"][0]

    def over_mcp(self, task, name, arguments, n):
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
            is_down = reply_in(response).get("error", {}).get("code") == _DATABASE_DOWN
            return None if is_down else response

        deadline = time.monotonic() + 120
        while True:
            result = reply_in(self.insist(request))["result"]["_meta"]["callwarden/result"]
            if result["status"] != "pending" or time.monotonic() > deadline:
                return result | {"error": {"code": result["code"]}}
            if n % 3:
                name, arguments = "callwarden_wait", {"call": result["call"], "seconds": 5}

    def review(self):
        while not self.finished.wait(0.1):
            for entry in ok(self.insist(lambda: self.staff.get("/approvals")))["results"]:
                n = entry["arguments"]["n"]
                if n % 25:
                    self.approved_at.setdefault(n, time.monotonic())
                decision = "approve" if n % 25 else "reject"
                self.insist(
                    lambda entry=entry, decision=decision: self.staff.decide(entry, decision)
                )

    def kill_things(self):
        per_kill = min(60, self.writes // len(VICTIMS))
        for victim in itertools.cycle(VICTIMS):
            eventually(self.stack.is_ready, 60)
            if self.finished.wait(self.pause_s):
                return
            seen = len(self.upstream.requests)
            self.released.release(per_kill)
            # Strike while writes are on their way.
            with contextlib.suppress(AssertionError):
                eventually(lambda seen=seen: len(self.upstream.requests) > seen + 3, 3)
            with contextlib.suppress(psutil.NoSuchProcess, redis.RedisError):
                self.kill(victim)
                self.kills[victim] += 1

    def kill(self, victim):
        if victim == "flush":
            with redis.Redis(
                unix_socket_path=str(self.stack.data_dir / "valkey/valkey.sock")
            ) as client:
                client.flushall()
        elif victim in ("job", "hub"):
            children = self.stack.part("worker").children()
            ours = [c for c in children if ("plumbing.mcp" in c.cmdline()) == (victim == "hub")]
            self.random.choice(
                [c for c in ours if c.net_connections("tcp")] or ours or children
            ).kill()
        else:
            self.stack.part(victim).kill()

    def check(self, tasks, answers):
        sent = Counter(request.json["n"] for request in self.upstream.requests)
        sent_at = {request.json["n"]: request.started for request in self.upstream.requests}
        results = {n: result for n, (_, result) in answers.items()}
        now = {
            n: task.turn(call("callwarden_wait", call=result["call"]), wait=0)["results"][0]
            for n, (task, result) in answers.items()
        }
        logged = {(e["call"], e["kind"]) for task in tasks for e in self.events(task)}

        def is_on_record(result):
            endings = ("succeeded", "failed", "unknown", "rejected")
            return all(
                any((result["call"], f"call.{kind}") in logged for kind in kinds)
                for kinds in (("queued", "held"), endings)
            )

        promises = {
            "sent twice": lambda n, r: sent[n] > 1,
            "sent without approval": lambda n, r: (
                n % 5 == 0 and sent[n] and sent_at[n] < self.approved_at.get(n, float("inf"))
            ),
            "acknowledged, then lost": lambda n, r: (
                r.get("effect") == "done" and (not sent[n] or now[n].get("data") != {"n": n})
            ),
            "sent, but said not to be": lambda n, r: r.get("effect") == "none" and sent[n],
            "never ended": lambda n, r: r["status"] == "pending",
            "not on the record": lambda n, r: not is_on_record(r),
        }
        broken = {
            name: [n for n, r in results.items() if fails(n, r)] for name, fails in promises.items()
        }
        return Report(
            self.kills,
            Counter(map(outcome, results.values())),
            Counter(path_of(n) for n, result in results.items() if result.get("effect") == "done"),
            self.resends,
            len(self.upstream.requests),
            {name: numbers for name, numbers in broken.items() if numbers},
        )

    def events(self, task):
        page = ok(self.staff.get("/audit/events", task=task.id))
        yield from page["results"]
        while page["next"]:
            page = ok(self.staff.get("/audit/events", **httpx2.URL(page["next"]).params))
            yield from page["results"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--writes", type=int, default=2000)
    writes = parser.parse_args().writes
    with tempfile.TemporaryDirectory() as folder, Upstream() as upstream:
        stack = Stack(folder, env={"DATABASE_URL": "", "REDIS_URL": ""})
        try:
            report = Drill(stack, upstream, writes=writes, seconds_between_kills=1.5).run()
        finally:
            stack.stop()
    for name, value in vars(report).items():
        print(f"{name}: {dict(value) if isinstance(value, dict) else value}")
    sys.exit(bool(report.broken_promises))


if __name__ == "__main__":
    main()
