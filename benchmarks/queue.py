"""Time the approval queue while many calls are held. Run it with `make bench-queue`."""

import statistics
import tempfile
import time

from playwright.sync_api import expect

from tests.support.browser import launch_chromium, sign_in
from tests.support.clients import Agent, call
from tests.support.policies import policy, risky
from tests.support.stack import Stack
from tests.support.upstream import Upstream

HELD, PER_TURN, SAMPLES = 5000, 50, 15
PASSWORD = "only-for-this-benchmark"


def median_ms(action):
    times = []
    for _ in range(SAMPLES):
        start = time.perf_counter()
        action()
        times.append(time.perf_counter() - start)
    return round(statistics.median(times) * 1000)


def measure(stack, page):
    agent = Agent(stack, stack.cli("key", "bot"))
    for _ in range(HELD // PER_TURN):
        agent.open().turn(*(call("refund", n=n) for n in range(PER_TURN)), wait=0)
    sign_in(page, "reviewer", PASSWORD, stack.url)

    def load():
        page.goto(f"{stack.url}/approvals/")
        page.locator("#queue li").first.wait_for()

    print(f"queue page with {HELD:,} held calls: {median_ms(load)} ms")
    expect(page.locator("#connection")).to_have_text("Live")
    counts = iter(range(HELD + 1, 2 * HELD))

    def arrive():
        agent.open().turn(call("refund"), wait=0)
        page.wait_for_function("count => document.title.includes(count)", arg=str(next(counts)))

    print(f"from opening a task to its held call showing: {median_ms(arrive)} ms")


def main():
    with tempfile.TemporaryDirectory() as folder, launch_chromium() as chromium:
        embedded = {"DATABASE_URL": "", "REDIS_URL": ""}
        with Stack(folder, env=embedded) as stack, Upstream() as upstream:
            stack.apply(policy(upstream.url, risky()))
            stack.cli("user", "reviewer", "--role", "reviewer", stdin=PASSWORD)
            measure(stack, chromium.new_page())


if __name__ == "__main__":
    main()
