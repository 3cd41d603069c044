"""The Compose file's two web processes, two workers and two schedulers act as one gateway."""

import contextlib
import itertools
import subprocess
import sys
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import httpx2
import pytest
from playwright.sync_api import expect

from tests.support.browser import sign_in
from tests.support.clients import Agent, Staff, Task, call, ok, outcome, outcomes
from tests.support.cluster import Cluster, compose
from tests.support.corpus import ROOT
from tests.support.orders import WITHIN_REMAINDER, Orders, order_tools
from tests.support.policies import limit, policy, read, risky, write
from tests.support.stack import Stack
from tests.support.waiting import eventually

PASSWORD = "a long enough password"


@pytest.fixture(scope="module")
def site():
    with Cluster() as cluster:
        for migration in [cluster.add("migrate").start() for _ in range(2)]:
            assert migration.process.wait(120) == 0, migration.output
        nodes = [cluster.add(kind).start() for kind in ("worker", "scheduler", "web") for _ in "12"]
        for node in nodes:
            eventually(node.is_healthy, 120)
        webs = nodes[-2:]
        webs[0].apply(policy("http://127.0.0.1:9"))
        key = webs[0].cli("key", "bot")
        roles = ("--role", "reviewer", "--role", "auditor")
        webs[0].cli("user", "staff", *roles, stdin=PASSWORD)
        staff = Staff(webs[1], webs[0].cli("user", "staff", "--token"))
        yield SimpleNamespace(nodes=nodes, webs=webs, key=key, staff=staff)
        assert [node.output for node in nodes if "Traceback" in node.output] == []


def open_task(site, upstream, /, *tools, **more):
    """Open one task, and return it as reached through each web process."""
    site.webs[0].apply(policy(upstream.url, *tools, **more))
    opened = Agent(site.webs[1], site.key).open().opened
    return [Task(Agent(web, site.key), opened) for web in site.webs]


def at_once(tasks, count, tool):
    with ThreadPoolExecutor(count) as threads:
        return list(threads.map(lambda n: tasks[n % 2].call(tool, n=n), range(count)))


def test_the_compose_file_is_valid_and_has_no_default_secret():
    checker = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    subprocess.run([*checker, ROOT / "docker-compose.yml"], check=True)
    secrets = {"POSTGRES_PASSWORD", "REDIS_PASSWORD", "CALLWARDEN_MASTER_KEY"}
    for missing in secrets:
        with pytest.raises(KeyError, match=missing):
            compose(dict.fromkeys(secrets - {missing}, "x"))
    assert "\nUSER 10001\n" in (ROOT / "Dockerfile").read_text()


@pytest.mark.parametrize("per", ["args.order % 2", "target.customer"])
def test_200_racing_tasks_never_pass_a_limit(site, upstream, per):
    orders = Orders(upstream, 200)
    cap = limit("monthly", 300, tools=["refund"], sum="args.amount", per=per)
    site.webs[0].apply(policy(upstream.url, *order_tools(), limits=[cap]))
    tasks = [Agent(site.webs[n // 2 % 2], site.key).open() for n in range(200)]
    start = threading.Barrier(200)

    def race(number):
        start.wait()
        return outcome(tasks[number].call("refund", order=number + 1, amount=7))

    with ThreadPoolExecutor(200) as threads:
        results = Counter(threads.map(race, range(200)))
    assert results == {"ok": 84, "BUDGET_EXHAUSTED": 116}
    refunded = Counter()
    for order in orders.by_id.values():
        refunded[order["customer"]] += 100 - order["left"]
    assert refunded == {"customer-0": 294, "customer-1": 294}


def test_racing_tasks_never_pass_an_orders_remainder(site, upstream):
    orders, cap = Orders(upstream), limit("all", 10_000, tools=["refund"], sum="args.amount")
    site.webs[0].apply(policy(upstream.url, *order_tools(), rules=[WITHIN_REMAINDER], limits=[cap]))
    tasks = [Agent(site.webs[n % 2], site.key).open() for n in range(90)]

    def race(number):
        return outcome(tasks[number].call("refund", order=number % 3 + 1, amount=7))

    with ThreadPoolExecutor(90) as threads:
        assert Counter(threads.map(race, range(90))) == {"ok": 42, "POLICY_DENIED": 48}
    assert [orders.by_id[n]["left"] for n in (1, 2, 3)] == [2, 2, 2]


def test_a_budget_holds_across_processes(site, upstream):
    results = at_once(open_task(site, upstream, write(), budget={"write": 5}), 20, "put")
    assert Counter(map(outcome, results)) == {"ok": 5, "BUDGET_EXHAUSTED": 15}
    assert len(upstream.requests) == 5


def test_an_upstreams_limit_holds_across_workers(site, upstream):
    upstream.slow("/get", 0.3)
    tasks = open_task(site, upstream, read(), upstream={"max_concurrency": 3})
    assert set(map(outcome, at_once(tasks, 16, "get"))) == {"ok"}
    assert upstream.most_at_once() <= 3


def test_a_halt_and_a_publish_reach_every_process_at_once(site, upstream):
    tasks = open_task(site, upstream, read())
    assert set(map(outcome, at_once(tasks, 8, "get"))) == {"ok"}
    site.webs[0].cli("halt")
    assert [outcome(task.call("get")) for task in tasks] == ["HALTED"] * 2
    site.webs[0].cli("resume")
    site.webs[0].apply(policy(upstream.url, read(), rules=[{"name": "no", "effect": "deny"}]))
    assert [outcome(task.call("get")) for task in tasks] == ["POLICY_DENIED"] * 2


def test_the_live_queue_hears_of_the_other_web_process(site, upstream, chromium):
    here, there = open_task(site, upstream, risky())
    with chromium.new_context(base_url=site.webs[0].url) as context:
        page = sign_in(context.new_page(), "staff", PASSWORD, "/approvals/")
        expect(page.locator("#connection")).to_have_text("Live")
        turn = there.hold()
        expect(page.locator("#queue li")).to_have_count(1)
        site.staff.approve(turn)
        expect(page.locator("#queue li")).to_have_count(0)
    assert outcome(here.result(turn)) == "ok"


def test_a_process_with_another_master_key_does_not_start(site, tmp_path):
    stranger = Stack(tmp_path, env=site.webs[0].env | {"CALLWARDEN_MASTER_KEY": ""})
    done = stranger.run("worker", CALLWARDEN_DATA_DIR=str(tmp_path))
    assert done.returncode == 1
    assert "belongs to another master key" in done.stderr


def test_a_rolling_restart_under_load_fails_no_resent_call(site, upstream):
    upstream.slow("/put", 0.05)
    open_task(site, upstream, write(), budget={"calls": 100_000})
    finished, numbers = threading.Event(), itertools.count()

    def insist(task, n):
        """Repeat a request until it is answered, as a careful client would."""
        deadline, headers = time.monotonic() + 120, {"Idempotency-Key": str(n)}
        webs = itertools.cycle(site.webs[:: 1 if n % 2 else -1])
        while True:
            assert time.monotonic() < deadline
            with contextlib.suppress(httpx2.TransportError):
                body = {"calls": [call("put", n=n)]}
                response = Agent(next(webs), site.key).post(task.turns, body, headers=headers)
                if response.status_code < 500 and (turn := ok(response))["done"]:
                    return turn

    def work(task):
        return [insist(task, next(numbers)) for _ in iter(lambda: finished.wait(0.1), True)]

    tasks = [Agent(site.webs[0], site.key).open() for _ in range(4)]
    with ThreadPoolExecutor(4) as threads:
        working = threads.map(work, tasks)
        try:
            for node in site.nodes:
                node.restart()
        finally:
            finished.set()
        turns = [turn for share in working for turn in share]
    assert {each for turn in turns for each in outcomes(turn)} == {"ok"}
    assert sorted(request.json["n"] for request in upstream.requests) == list(range(len(turns)))
    site.webs[0].cli("audit", "verify")
