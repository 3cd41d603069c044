"""This module sets a drill up, and times its faults so that each meets writes on their way."""

import itertools
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

from tests.drill import promises
from tests.drill.faults import FAULTS
from tests.drill.reviewer import Reviewer
from tests.drill.traffic import AGENTS, PATIENCE_S, TIMEOUT_S, Traffic
from tests.support.policies import policy, risky, write
from tests.support.sdk_process import sdk_server
from tests.support.sites import Site
from tests.support.upstream import Upstream
from tests.support.waiting import eventually


def run_drill(*, writes, rounds, tell=lambda line: None):
    """Send this many writes while each fault strikes `rounds` times, and return the report."""
    with Upstream() as upstream, sdk_server() as mcp_url, Site() as site:
        site.stack.start().apply(_policy(upstream.url, mcp_url))
        for path in ("/put", "/refund"):
            upstream.on(path, lambda request: time.sleep(0.1) or request.json)
        traffic = Traffic(site.bot, upstream.url)
        reviewer = Reviewer(site.staff, traffic, upstream)
        with ThreadPoolExecutor(AGENTS + 2) as threads:
            work = [traffic.send_all] * AGENTS + [reviewer.vote, reviewer.settle]
            helpers = [threads.submit(each) for each in work]

            def wait_until(condition):
                """Wait, but not for helpers that have failed."""
                eventually(lambda: condition() or any(h.result() for h in helpers if h.done()), 600)

            try:
                faults = _strike_all(site, upstream, traffic, writes, rounds, wait_until, tell)
                wait_until(lambda: len(traffic.answers) == writes)
                wait_until(reviewer.has_settled_all)
            finally:
                traffic.finished.set()
            for helper in helpers:
                helper.result()
        tell("Checking the promises.")
        return promises.check(site, upstream, traffic, reviewer, faults)


def _policy(http_url, mcp_url):
    over_mcp = {"upstream": "ledger", "http": None, "mcp": {"name": "post"}}
    tools = [
        kind(f"{name}{suffix}", timeout_s=TIMEOUT_S, **more)
        for kind, name in [(write, "put"), (risky, "refund")]
        for suffix, more in [("", {}), ("_mcp", over_mcp)]
    ]
    document = policy(http_url, *tools, budget={"calls": 10_000})
    document["upstreams"].append({"name": "ledger", "kind": "mcp", "url": mcp_url})
    return document


def _strike_all(site, upstream, traffic, writes, rounds, wait_until, tell):
    """Let the writes out in one share for each fault, so that even a short drill meets them all."""
    plan, struck, started = list(FAULTS) * rounds, Counter(), time.monotonic()
    bounds = [writes * n // len(plan) for n in range(len(plan) + 1)]
    for name, share in zip(plan, itertools.pairwise(bounds), strict=True):
        strike = FAULTS[name](site)
        wait_until(traffic.waiting.empty)
        seen = len(upstream.requests)
        for n in range(*share):
            traffic.waiting.put(n)
        # A share may go unsent, if an earlier fault has opened an upstream's breaker.
        wait_until(lambda seen=seen: len(upstream.requests) > seen + 3 or traffic.waiting.empty())
        tell(f"{time.monotonic() - started:4.0f} s, {len(traffic.answers):,} answered: {name}")
        strike()
        struck[name] += 1
        eventually(site.stack.is_ready, PATIENCE_S)
    return struck
